#pragma once

#include "model/noise/periodic_draw.hpp"
#include "model/noise/ring_covariance.hpp"

namespace ringscan {

/// The fast part of the `rings` generator: averaging the spins passes only harmonics of the spin frequency.
///
/// Harmonics alone make a ring periodic, but one spin in `spins` runs on into the next ring instead. Where
/// that error passes the bound, a second periodic draw for each seam between rings carries that share of
/// the power, fading in over half a ring and out over half the next.
class RingHarmonics {
 public:
  RingHarmonics(const NoiseSpectrum& spectrum, const NoiseSampling& sampling);

  /// Overwrites `noise`. Rings are cheapest in order.
  void fill(const RandomStream& stream, int64_t ring, const RingNoise& noise);

 private:
  NoiseSampling sampling_;
  PeriodicDraw mean_;
  PeriodicDraw difference_;
  Array<float> own_fade_;  ///< Both fades are empty for rings without seams.
  Array<float> seam_fade_;
};

}  // namespace ringscan
