#include "model/noise/ring_covariance.hpp"

#include <algorithm>
#include <array>
#include <map>
#include <numeric>
#include <vector>

#include "base/array.hpp"
#include "base/fft/fft.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

constexpr int64_t kLongestExactRing = 1 << 16;

// The fast part forgets within a few spins, so it is taken to be periodic over this many.
int64_t window_spins(const NoiseSampling& sampling) {
  return std::min<int64_t>(sampling.spins * sampling.series_rings, 16);
}

// Returns the autocovariance of raw samples of the fast part, were it periodic over `spins` spins.
Array<double> fast_autocovariance(const NoiseSpectrum& spectrum, const NoiseSampling& sampling,
                                  int64_t spins) {
  const int64_t length = spins * sampling.samples_per_ring;
  Array<std::complex<double>> power(length / 2 + 1);
  Array<double> covariance(length);
  const FftPlan plan(fftw_plan_dft_c2r_1d(static_cast<int>(length), as_fftw(power.data()), covariance.data(),
                                          FFTW_ESTIMATE));
  for (int64_t k = 0; k < std::ssize(power); ++k) {
    power[k] = fast_power(spectrum, sampling, k * sampling.spin_hz() / spins) / length;
  }
  fftw_execute(plan.get());
  return covariance;
}

// Returns 0, 1, 2, ..., `last`, in steps of one part in `fineness` once that is more than 1.
std::vector<int64_t> widening_steps(int64_t last, int64_t fineness) {
  std::vector<int64_t> steps;
  for (int64_t k = 0; k < last; k += std::max<int64_t>(1, k / fineness)) steps.push_back(k);
  steps.push_back(last);
  return steps;
}

// Gives `fast_autocovariance` at single lags. The spectrum, drawn as straight lines between some of its
// harmonics, is a constant plus a triangle for each bend, and a triangle's transform is Fejer's kernel.
class SparseAutocovariance {
 public:
  SparseAutocovariance(const NoiseSpectrum& spectrum, const NoiseSampling& sampling, int64_t spins)
      : length_(spins * sampling.samples_per_ring), knots_(widening_steps(length_ / 2, 128)) {
    const auto power = [&](std::size_t i) {
      return fast_power(spectrum, sampling, knots_[i] * sampling.spin_hz() / spins);
    };
    const auto slope_after = [&](std::size_t i) {
      return i + 1 < knots_.size() ? (power(i + 1) - power(i)) / (knots_[i + 1] - knots_[i]) : 0;
    };
    bends_.push_back(0);
    for (std::size_t i = 1; i < knots_.size(); ++i) bends_.push_back(slope_after(i) - slope_after(i - 1));
    constant_ = power(knots_.size() - 1);
  }

  double operator()(int64_t lag) {
    lag = std::min(lag, length_ - lag);
    const auto [known, is_new] = values_.try_emplace(lag, lag == 0 ? constant_ : 0);
    if (!is_new) return known->second;
    const auto sine = [&](int64_t k) { return std::sin(kPi * (k * lag % length_) / length_); };
    const double first = sine(1);
    for (std::size_t i = 0; i < knots_.size(); ++i) {
      const double root = lag == 0 ? knots_[i] : sine(knots_[i]) / first;
      known->second += bends_[i] * root * root / length_;
    }
    return known->second;
  }

 private:
  int64_t length_;
  std::vector<int64_t> knots_;
  std::vector<double> bends_;
  double constant_ = 0;
  std::map<int64_t, double> values_;
};

// Returns the covariance between phase l of one ring and phase l + lag of the ring `apart` later. The lag is
// shorter than a ring, and of either sign.
template <class Raw>
double averaged_covariance(const NoiseSampling& sampling, Raw& raw, int64_t apart, int64_t lag) {
  const int64_t spins = sampling.spins;
  const int64_t series_spins = spins * sampling.series_rings;
  const int64_t window = window_spins(sampling);
  const int64_t turn = lag < 0 ? 1 : 0;
  double sum = 0;
  for (int64_t j = -window / 2; j < window - window / 2; ++j) {
    // This counts the pairs of spins that lie j spins apart in the periodic series.
    int64_t pairs = 0;
    for (const int64_t wrap : {-series_spins, int64_t{0}, series_spins}) {
      pairs += std::max<int64_t>(0, spins - std::abs(j + turn + wrap - apart * spins));
    }
    sum += pairs * raw(((j < 0 ? j + window : j) + turn) * sampling.samples_per_ring + lag);
  }
  return sum / spins;
}

// Returns the worst error between phases that lie `distance` apart either way, where the ring harmonics have
// the covariance `harmonics`.
template <class Raw, class Fades>
double error_at(const NoiseSampling& sampling, Raw& raw, const Fades& fades, double harmonics,
                int64_t distance) {
  // The fades are smooth, so a few phases stand for all that are this far apart.
  constexpr int64_t kSteps = 16;
  double worst = 0;
  for (const int64_t lag : {-distance, distance}) {
    const double within = averaged_covariance(sampling, raw, 0, lag);
    const double between = averaged_covariance(sampling, raw, 1, lag);
    for (int64_t step = 0; step <= kSteps; ++step) {
      const int64_t phase =
          std::max<int64_t>(0, -lag) + (sampling.samples_per_ring - 1 - distance) * step / kSteps;
      const Fade a = fades(phase);
      const Fade b = fades(phase + lag);
      const double shared_within = a.own * b.own + a.before * b.before + a.after * b.after;
      const double shared_between =
          a.after * b.before + (sampling.series_rings == 2 ? a.before * b.after : 0);
      worst = std::max({worst, std::abs(shared_within * harmonics - within),
                        std::abs(shared_between * harmonics - between)});
    }
  }
  return worst;
}

}  // namespace

// A seam reaches to the middle of each ring, so that no phase of it is used twice.
Fade fade_at(int64_t phase, const NoiseSampling& sampling) {
  const double seam = std::cos(kPi * (phase + 0.5) / sampling.samples_per_ring) / std::sqrt(sampling.spins);
  return {std::sqrt(1 - seam * seam), std::max(seam, 0.0), std::max(-seam, 0.0)};
}

double exact_ring_covariance_error(const NoiseSpectrum& spectrum, const NoiseSampling& sampling, bool seams) {
  const int64_t n = sampling.samples_per_ring;
  const Array<double> covariance = fast_autocovariance(spectrum, sampling, window_spins(sampling));
  const Array<double> periodic = fast_autocovariance(spectrum, sampling, 1);
  std::vector<Fade> table(n);
  for (int64_t phase = 0; phase < n && seams; ++phase) table[phase] = fade_at(phase, sampling);
  const auto raw = [&](int64_t lag) { return covariance[lag]; };
  const auto fades = [&](int64_t phase) { return table[phase]; };
  double worst = 0;
  for (int64_t lag = 0; lag < n; ++lag)
    worst = std::max(worst, error_at(sampling, raw, fades, periodic[lag], lag));
  return worst / periodic[0];
}

double estimate_ring_covariance_error(const NoiseSpectrum& spectrum, const NoiseSampling& sampling,
                                      bool seams) {
  const int64_t n = sampling.samples_per_ring;
  const int64_t window = window_spins(sampling);
  SparseAutocovariance raw(spectrum, sampling, window);
  const auto periodic = [&](int64_t lag) {
    double sum = 0;
    for (int64_t spin = 0; spin < window; ++spin) sum += raw(spin * n + lag);
    return sum;
  };
  const auto fades = [&](int64_t phase) { return seams ? fade_at(phase, sampling) : Fade{}; };
  std::map<int64_t, double> errors;
  const auto try_lag = [&](int64_t lag) { errors[lag] = error_at(sampling, raw, fades, periodic(lag), lag); };

  // The covariance is sharp only near whole spins. Then the lags close in on the worst.
  for (const int64_t lag : widening_steps(n / 2, 3)) {
    try_lag(lag);
    try_lag(n - 1 - lag);
  }
  const auto worst = [&] {
    return std::ranges::max_element(errors, {}, [](const auto& entry) { return entry.second; });
  };
  for (int halving = 0; halving < 8; ++halving) {
    const auto at = worst();
    if (at != errors.begin()) try_lag(std::midpoint(at->first, std::prev(at)->first));
    if (std::next(at) != errors.end()) try_lag(std::midpoint(at->first, std::next(at)->first));
  }
  return worst()->second / periodic(0);
}

double ring_covariance_error(const NoiseSpectrum& spectrum, const NoiseSampling& sampling, bool seams) {
  if (spectrum.is_white() || sampling.series_rings == 1) return 0;
  // Only the spectrum's shape matters, so detectors that differ in the knee alone share one answer.
  NoiseSpectrum shape = spectrum;
  if (shape.drift_hz == 0) shape.knee_hz = std::max(sampling.spin_hz(), 2 * shape.fmin_hz);
  thread_local std::map<std::tuple<std::array<double, 5>, int, int, int64_t, bool>, double> known;
  const std::tuple key{
      std::array{shape.knee_hz, shape.slope, shape.fmin_hz, shape.drift_hz, sampling.spin_period_s},
      sampling.samples_per_ring, sampling.spins, sampling.series_rings, seams};
  if (const auto found = known.find(key); found != known.end()) return found->second;

  if (sampling.samples_per_ring > kLongestExactRing) {
    const double estimate = estimate_ring_covariance_error(shape, sampling, seams);
    if (std::abs(estimate / kRingCovarianceBound - 1) > kRingEstimateAccuracy) return known[key] = estimate;
  }
  const double exact = exact_ring_covariance_error(shape, sampling, seams);
  return known[key] = exact;
}

}  // namespace ringscan
