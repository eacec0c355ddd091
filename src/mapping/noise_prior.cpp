#include "mapping/noise_prior.hpp"

#include <algorithm>
#include <numeric>

namespace ringscan {
namespace {

// Correlated noise that is too fast for the baselines to follow counts as more white noise.
std::vector<double> precision_shape(const Segment& segment, double samples_per_baseline, int64_t period) {
  const double baseline_s = segment.sample_time_s * samples_per_baseline;
  double unresolved = 0;
  if (samples_per_baseline > 1) {
    constexpr int kSteps = 256;
    const double low_hz = 0.5 / baseline_s;
    const double high_hz = 0.5 / segment.sample_time_s;
    for (int step = 0; step < kSteps; ++step) {
      unresolved +=
          segment.noise.correlated_power(low_hz + (high_hz - low_hz) * (step + 0.5) / kSteps) / kSteps;
    }
  }
  // Where there is no correlated noise, a large finite precision holds the harmonic at zero.
  constexpr double kLeastPower = 1e-8;
  std::vector<double> shape(period / 2 + 1, 0);
  for (std::size_t k = 1; k < shape.size(); ++k) {
    const double power = segment.noise.correlated_power(static_cast<double>(k) / (baseline_s * period));
    shape[k] = (1 + unresolved) / std::max(power - unresolved, kLeastPower);
  }
  return shape;
}

// Averaging the spins closes a ring of 1/f noise, but a random walk stays a walk whose ends do not meet.
bool is_periodic(const Segment& segment, int64_t length) {
  constexpr double kSteepestSlope = 1.8;
  const double spin_hz = 1 / (segment.sample_time_s * static_cast<double>(length));
  return segment.closed && segment.noise.correlated_power(spin_hz / 100) <=
                               std::pow(100, kSteepestSlope) * segment.noise.correlated_power(spin_hz);
}

// The white level that the segment's spectrum is relative to, as a weight.
double segment_weight(const Samples& samples, const Segment& segment) {
  if (samples.sigma.empty()) return 1 / (segment.sigma * segment.sigma);
  const Slab range = samples.samples_of(segment);
  // The median ignores spikes, and the placeholders of a few flagged samples.
  std::vector<double> sigmas(samples.sigma.begin() + range.begin, samples.sigma.begin() + range.end);
  const auto median = sigmas.begin() + range.size() / 2;
  std::ranges::nth_element(sigmas, median);
  return 1 / (*median * *median);
}

}  // namespace

int64_t optimal_baseline_count(const NoiseSpectrum& noise, double sample_time_s, int64_t length,
                               int64_t total_samples) {
  // Baselines resolve the noise until it has fallen to this fraction of the white level...
  constexpr double kIgnoredPower = 0.05;
  // ...but past this many, shorter ones than the last constant cost much time and gain little.
  constexpr int64_t kCheapBaselines = 200'000;
  constexpr int64_t kShortestCostlyBaseline = 6;
  int64_t samples = std::clamp<int64_t>(total_samples / kCheapBaselines, 1, kShortestCostlyBaseline);
  while (samples < length && noise.correlated_power(0.25 / (sample_time_s * samples)) < kIgnoredPower)
    samples *= 2;
  return (length + samples - 1) / samples;
}

NoisePrior::NoisePrior(const Samples& samples, std::span<const double> diagonal) {
  int64_t longest = 1;
  for (const Segment& segment : samples.segments) {
    const int64_t count = segment.baselines.size();
    const int64_t period = is_periodic(segment, samples.samples_of(segment).size()) ? count : 2 * count;
    const double per_baseline =
        static_cast<double>(samples.samples_of(segment).size()) / static_cast<double>(count);
    const NoiseSpectrum& noise = segment.noise;
    std::vector<double>& shape = shapes_[{noise.knee_hz, noise.slope, noise.fmin_hz, noise.drift_hz,
                                          segment.sample_time_s, per_baseline, static_cast<double>(period)}];
    if (shape.empty()) shape = precision_shape(segment, per_baseline, period);
    const auto own = diagonal.subspan(segment.baselines.begin, count);
    filters_.push_back({segment.baselines, period, &shape, per_baseline * segment_weight(samples, segment),
                        std::accumulate(own.begin(), own.end(), 0.0) / static_cast<double>(count)});
    longest = std::max(longest, period);
  }

  series_.resize(longest);
  harmonics_.resize(longest / 2 + 1);
  for (const Filter& filter : filters_) {
    Transform& transform = transforms_[filter.period];
    if (transform.forward) continue;
    const int period = static_cast<int>(filter.period);
    transform.forward.reset(
        fftw_plan_dft_r2c_1d(period, series_.data(), as_fftw(harmonics_.data()), FFTW_ESTIMATE));
    transform.backward.reset(
        fftw_plan_dft_c2r_1d(period, as_fftw(harmonics_.data()), series_.data(), FFTW_ESTIMATE));
  }
}

template <class Gain, class Store>
void NoisePrior::apply(std::span<const double> in, Gain gain, Store store) const {
  for (const Filter& filter : filters_) {
    const auto values = in.subspan(filter.baselines.begin, filter.baselines.size());
    std::ranges::copy(values, series_.begin());
    if (filter.period > filter.baselines.size())
      std::ranges::reverse_copy(values, series_.begin() + std::ssize(values));
    const Transform& transform = transforms_.at(filter.period);
    fftw_execute(transform.forward.get());
    const std::vector<double>& shape = *filter.shape;
    const double normalisation = 1.0 / static_cast<double>(filter.period);
    for (std::size_t k = 0; k < shape.size(); ++k) {
      harmonics_[k] *= normalisation * gain(filter.white_precision * shape[k], filter.mean_diagonal);
    }
    fftw_execute(transform.backward.get());
    for (int64_t i = 0; i < std::ssize(values); ++i) store(filter.baselines.begin + i, series_[i]);
  }
}

void NoisePrior::add_precision(std::span<const double> amplitudes, std::span<double> result) const {
  apply(
      amplitudes, [](double precision, double /*diagonal*/) { return precision; },
      [result](int64_t baseline, double value) { result[baseline] += value; });
}

void NoisePrior::precondition(std::span<const double> residual, std::span<double> result) const {
  apply(
      residual,
      [](double precision, double diagonal) {
        return precision + diagonal > 0 ? 1 / (precision + diagonal) : 0;
      },
      [result](int64_t baseline, double value) { result[baseline] = value; });
}

}  // namespace ringscan
