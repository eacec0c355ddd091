#include "covariance/segment_noise.hpp"

#include <bit>

#include "core/units.hpp"

namespace ringscan {
namespace {

// The transform of an even series, from its first half to the first half of the result.
void transform_even(std::vector<double>& half) {
  const FftPlan plan(
      fftw_plan_r2r_1d(static_cast<int>(half.size()), half.data(), half.data(), FFTW_REDFT00, FFTW_ESTIMATE));
  fftw_execute(plan.get());
}

// FFTW's estimated plans are twice as fast without the factors 3 and 7.
int64_t quick_length(std::size_t least) {
  return static_cast<int64_t>(std::min(std::bit_ceil(least), 5 * std::bit_ceil((least + 4) / 5)));
}

}  // namespace

// The harmonics of a series of eight segments, and a slope for all that is slower.
std::vector<double> segment_autocovariance(const NoiseSpectrum& spectrum, const Segment& segment,
                                           int64_t length) {
  constexpr int kSlowSteps = 64;
  const int64_t segments = segment.series_length > 0 ? std::min(segment.series_length, 8) : 8;
  // Beyond so many spins, the drift is negligible or keeps its share.
  const int64_t spins = std::min<int64_t>(segment.spins, std::max<int64_t>(16, (1 << 19) / length));
  const int64_t samples = segments * spins * length, doubled = samples % 2 == 0 ? 1 : 2;
  const double step_hz = 1 / (segment.sample_time_s * static_cast<double>(samples));
  const double scale = static_cast<double>(spins) / static_cast<double>(samples);
  std::vector<double> half(doubled * samples / 2 + 1, 0);
  for (int64_t k = 1; doubled * k < std::ssize(half); ++k) {
    const auto sine = [k](int64_t period) {
      return std::sin(kPi * static_cast<double>(k % period) / static_cast<double>(period));
    };
    const double gain = k % (segments * spins) == 0
                            ? 1
                            : sine(segments) / sine(segments * spins) / static_cast<double>(spins);
    half[doubled * k] = scale * gain * gain * spectrum.correlated_power(static_cast<double>(k) * step_hz);
  }
  transform_even(half);

  double slope_variance = 0;
  const double lowest =
      segment.series_length > 0 ? 0.5 * static_cast<double>(segments) / segment.series_length : 0;
  for (int step = 0; step < kSlowSteps; ++step) {
    const double k = std::lerp(lowest, 0.5, (step + 0.5) / kSlowSteps);
    slope_variance += 2 * scale * (0.5 - lowest) / kSlowSteps * spectrum.correlated_power(k * step_hz) *
                      std::pow(2 * kPi * k / static_cast<double>(samples), 2);
  }
  std::vector<double> covariance(length);
  double of_mean = 0;
  for (int64_t lag = 0; lag < length; ++lag) {
    covariance[lag] =
        half[std::min(lag, doubled * samples - lag)] - slope_variance * static_cast<double>(lag * lag) / 2;
    of_mean += (lag == 0 ? 1 : 2) * static_cast<double>(length - lag) * covariance[lag];
  }
  for (double& value : covariance) value -= of_mean / static_cast<double>(length * length);
  return covariance;
}

void SegmentNoise::apply(const NoiseSpectrum& spectrum, const Segment& segment, Bundles series) {
  const int64_t half = quick_length(series.size());
  std::vector<float>& gains =
      gains_[{spectrum, segment.sample_time_s, segment.spins, segment.series_length, series.size()}];
  if (gains.empty()) {
    std::vector<double> covariance = segment_autocovariance(spectrum, segment, std::ssize(series));
    covariance.resize(half + 1, 0);
    transform_even(covariance);
    gains.assign(covariance.begin(), covariance.end());
  }
  filters_.try_emplace(half, 2 * half, BundleFilter::Tail::zeros).first->second.apply(gains, series, series);
}

}  // namespace ringscan
