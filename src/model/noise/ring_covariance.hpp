#pragma once

#include "model/noise/noise_spectrum.hpp"
#include "model/noise/sampling.hpp"

// What `RingHarmonics` draws, and how far its covariance is from that of averaged raw samples.
namespace ringscan {

/// The largest error in the covariance of the `rings` generator that `auto` accepts.
inline constexpr double kRingCovarianceBound = 0.01;

/// Returns the correlated power that is not left to the slow modes.
inline double fast_power(const NoiseSpectrum& spectrum, const NoiseSampling& sampling, double frequency_hz) {
  return spectrum.correlated_power(frequency_hz) * (1 - sampling.slow_share(frequency_hz));
}

/// The amplitudes, at one phase of a ring, of its own harmonics and of the seams before and after it.
struct Fade {
  double own = 1;
  double before = 0;
  double after = 0;
};
Fade fade_at(std::int64_t phase, const NoiseSampling& sampling);

/// Returns the largest error in any element of the covariance within a ring or between neighbouring rings, as
/// a fraction of the variance of the ring harmonics. See `RingHarmonics` for `seams`. For a long ring it is
/// an estimate, unless that is too near `kRingCovarianceBound` to tell the side.
double ring_covariance_error(const NoiseSpectrum& spectrum, const NoiseSampling& sampling, bool seams);

/// Computes `ring_covariance_error` from every frequency and lag, in about 300 bytes for each sample of a
/// ring.
double exact_ring_covariance_error(const NoiseSpectrum& spectrum, const NoiseSampling& sampling, bool seams);

/// `estimate_ring_covariance_error` is right to within this share of its answer.
inline constexpr double kRingEstimateAccuracy = 5e-4;
/// Estimates `ring_covariance_error` from some frequencies and lags, in a time that barely grows with the
/// ring.
double estimate_ring_covariance_error(const NoiseSpectrum& spectrum, const NoiseSampling& sampling,
                                      bool seams);

}  // namespace ringscan
