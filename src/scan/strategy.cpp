#include "scan/strategy.hpp"

#include "core/units.hpp"

namespace ringscan {

Vec3 ScanStrategy::anti_sun(std::int64_t ring) const {
  if (law == SpinLaw::table) return spin_axis(ring);
  const double longitude = ring * step_arcmin * kArcminute;
  return {std::cos(longitude), std::sin(longitude), 0};
}

Vec3 ScanStrategy::spin_axis(std::int64_t ring) const {
  if (law == SpinLaw::table) return normalised(tabulated_axes.at(ring));
  const double longitude = ring * step_arcmin * kArcminute;
  const double amplitude = amplitude_deg * kDegree;
  const double phase = cycles * longitude + phase_deg * kDegree;
  if (law == SpinLaw::sinusoid) return unit_vector(kPi / 2 + amplitude * std::sin(phase), longitude);
  const Vec3 outward{std::cos(longitude), std::sin(longitude), 0};
  if (law == SpinLaw::ecliptic) return outward;
  const Vec3 north{0, 0, 1};
  return std::cos(amplitude) * outward +
         std::sin(amplitude) * (std::cos(phase) * north + std::sin(phase) * cross(north, outward));
}

}  // namespace ringscan
