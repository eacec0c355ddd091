#include "solve/covariance/segment_noise.hpp"

#include "base/units.hpp"
#include "solve/covariance/slot_noise.hpp"

namespace ringscan {
namespace {

// Replaces the first half of an even series by the first half of its Fourier transform.
void transform_even(std::vector<double>& half) {
  const FftPlan plan(
      fftw_plan_r2r_1d(static_cast<int>(half.size()), half.data(), half.data(), FFTW_REDFT00, FFTW_ESTIMATE));
  fftw_execute(plan.get());
}

// The spectrum is split into a slow part, which is summed over the harmonics of the noise's own period, and a
// fast part, which is smooth enough for a transform of eight segments. This is the slow part's share of the
// power at so many cycles a segment.
constexpr double kLastSlowCycles = 1.5;
double slow_share_at(double cycles) {
  return cycles < kLastSlowCycles ? std::erfc((cycles - 0.75) / 0.18) / 2 : 0;
}

// Returns the autocovariance of the fast part, for a ring of `spins` that may be fewer than the segment has.
std::vector<double> fast_autocovariance(const NoiseSpectrum& spectrum, double sample_time_s, int64_t spins,
                                        double period, int64_t length) {
  const auto raw = static_cast<double>(spins * length);
  const int64_t samples = std::llround(std::min(period, 8.0) * raw), doubled = samples % 2 == 0 ? 1 : 2;
  const double scale = static_cast<double>(spins) / static_cast<double>(samples);
  std::vector<double> half(doubled * samples / 2 + 1, 0);
  for (int64_t k = 1; doubled * k < std::ssize(half); ++k) {
    const double cycles = static_cast<double>(k) * raw / static_cast<double>(samples);
    half[doubled * k] = scale * std::pow(spin_gain(cycles, static_cast<double>(spins)), 2) *
                        (1 - slow_share_at(cycles)) * spectrum.correlated_power(cycles / raw / sample_time_s);
  }
  transform_even(half);
  std::vector<double> covariance(length);
  for (int64_t lag = 0; lag < length; ++lag) covariance[lag] = half[std::min(lag, doubled * samples - lag)];
  return covariance;
}

// Adds what `fast_autocovariance` with `fewer_spins` leaves out, but for a constant, by the cosine's power
// series.
void add_slow_autocovariance(const NoiseSpectrum& spectrum, const Segment& segment, int64_t fewer_spins,
                             double period, std::span<double> covariance) {
  constexpr double kMostCycles = 256;
  const double spins = segment.spins, length = static_cast<double>(covariance.size());
  const double duration_s = length * segment.sample_time_s * spins,
               shrink = static_cast<double>(fewer_spins) / spins;
  std::array<double, 24> coefficients{};
  const double last = period * std::min({kLastSlowCycles / shrink, kMostCycles, spins * length / 2});
  for (int64_t k = 1; static_cast<double>(k) < last; ++k) {
    const double cycles = static_cast<double>(k) / period, angle = 2 * kPi * cycles / spins;
    double term = 2 / (period * length) * std::pow(spin_gain(cycles, spins), 2) *
                  slow_share_at(cycles * shrink) * spectrum.correlated_power(cycles / duration_s);
    for (int m = 1; m <= std::ssize(coefficients); ++m)
      coefficients[m - 1] += term *= -angle * angle / ((2 * m - 1) * 2 * m);
  }
  for (std::size_t lag = 0; lag < covariance.size(); ++lag) {
    const double square = std::pow(static_cast<double>(lag) / length, 2);
    double sum = 0;
    for (auto each = coefficients.rbegin(); each != coefficients.rend(); ++each) sum = (sum + *each) * square;
    covariance[lag] += sum;
  }
}

// Returns the autocovariance at each lag within a segment, less the variance of its mean.
std::vector<double> segment_autocovariance(const NoiseSpectrum& spectrum, const Segment& segment,
                                           double period, int64_t length) {
  // More spins than these would change the fast part no further.
  const int64_t spins = std::min<int64_t>(segment.spins, std::max<int64_t>(16, (1 << 19) / length));
  std::vector<double> covariance =
      fast_autocovariance(spectrum, segment.sample_time_s, spins, period, length);
  add_slow_autocovariance(spectrum, segment, spins, period, covariance);
  double of_mean = 0;
  for (int64_t lag = 0; lag < length; ++lag)
    of_mean += (lag == 0 ? 1 : 2) * static_cast<double>(length - lag) * covariance[lag];
  for (double& value : covariance) value -= of_mean / static_cast<double>(length * length);
  return covariance;
}

}  // namespace

// Detectors come round in turn, so if their kernels do not all fit, the latest are the least worth keeping.
const NoiseKernel& SegmentNoise::kernel_of(const NoiseSpectrum& spectrum, const Segment& segment,
                                           double period, int64_t length, int step) {
  constexpr std::size_t kMostBytes = std::size_t{128} << 20;
  const Key key{spectrum, segment.sample_time_s, segment.spins, period, length, step};
  if (const auto known = kernels_.find(key); known != kernels_.end()) return known->second;
  for (; bytes_ > kMostBytes; arrivals_.pop_back())
    bytes_ -= kernels_.extract(arrivals_.back()).mapped().bytes();
  const NoiseKernel& kernel =
      kernels_.try_emplace(key, segment_autocovariance(spectrum, segment, period, length), step)
          .first->second;
  arrivals_.push_back(key);
  bytes_ += kernel.bytes();
  return kernel;
}

}  // namespace ringscan
