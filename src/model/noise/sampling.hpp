#pragma once

#include <cmath>
#include <cstdint>
#include <span>

namespace ringscan {

/// How a periodic noise series is sampled and averaged.
struct NoiseSampling {
  int samples_per_ring = 0;
  int spins = 0;
  double spin_period_s = 0;
  std::int64_t series_rings = 0;  ///< The series repeats after so many rings.

  double spin_hz() const { return 1 / spin_period_s; }
  std::int64_t raw_samples_per_ring() const { return std::int64_t{samples_per_ring} * spins; }
  std::int64_t raw_samples() const { return raw_samples_per_ring() * series_rings; }

  /// Returns the share of the power at a frequency that the `rings` generator draws as a slow series. The
  /// rest it draws as ring harmonics. The share is 1e-7 at the spin frequency, and taken as zero beyond.
  double slow_share(double frequency_hz) const {
    const double ratio = 2 * frequency_hz * spin_period_s;
    return ratio >= 2 ? 0 : std::exp(-ratio * ratio * ratio * ratio);
  }
};

/// One ring of noise, in units of the white noise of a spin-averaged sample.
struct RingNoise {
  std::span<float> mean;  ///< The mean over all spins.
  /// Half of the difference between the means of the first and the second half of the spins. It is empty if
  /// it is not wanted.
  std::span<float> half_difference;
};

}  // namespace ringscan
