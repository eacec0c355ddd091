#pragma once

#include <cstdint>
#include <vector>

#include "core/vec3.hpp"

namespace ringscan {

enum class SpinLaw { ecliptic, sinusoid, precession, table };

/// How the satellite moves: it spins `spins_per_ring` times about one axis, then steps the axis.
struct ScanStrategy {
  int rings = 4320;
  double step_arcmin = 5;
  int spins_per_ring = 120;
  double spin_period_s = 60;
  double alpha_deg = 85;  ///< From the spin axis to the telescope's axis.
  SpinLaw law = SpinLaw::ecliptic;
  double amplitude_deg = 10;
  double cycles = 10;
  double phase_deg = 0;
  int samples_per_ring = 0;
  std::vector<Vec3> tabulated_axes;  ///< Ecliptic; one for each ring under `SpinLaw::table`.

  double sample_time_s() const { return spin_period_s / samples_per_ring; }
  double ring_time_s() const { return spin_period_s * spins_per_ring; }
  /// The unit spin axis of a ring, in the ecliptic frame.
  Vec3 spin_axis(std::int64_t ring) const;
  /// The direction away from the Sun: the ring's nominal longitude, or its tabulated axis.
  Vec3 anti_sun(std::int64_t ring) const;
  /// For each ring, the half-years that have passed: half turns of `anti_sun` since the first ring.
  std::vector<std::int32_t> surveys() const;
};

}  // namespace ringscan
