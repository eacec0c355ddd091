#include "sky/dipole.hpp"

namespace ringscan {

Vec3 solar_velocity(Frame frame) {
  constexpr double kSunKmS = 369.82;  // With its Galactic direction, as Planck measured it.
  const Vec3 apex = unit_vector((90 - 48.253) * kDegree, 264.021 * kDegree);
  return kSunKmS / kLightKmS * frame_rotation(Frame::galactic, frame)(apex);
}

Vec3 orbital_velocity(Vec3 anti_sun) {
  constexpr double kOrbitKmS = 29.785;
  const double longitude = std::atan2(anti_sun.y, anti_sun.x);
  return kOrbitKmS / kLightKmS * Vec3{-std::sin(longitude), std::cos(longitude), 0};
}

template <class T>
void add_dipole(Subtracted part, Vec3 solar, Vec3 orbital, const Directions& directions, double kelvin,
                std::span<T> values) {
  if (part == Subtracted::none) return;
  const DopplerShift whole(solar + orbital);
  const DopplerShift kept(part == Subtracted::orbital ? solar : Vec3{});
  for (std::size_t i = 0; i < values.size(); ++i) {
    const Vec3 direction{directions.x[i], directions.y[i], directions.z[i]};
    values[i] += static_cast<T>(kelvin * (whole.toward(direction) - kept.toward(direction)));
  }
}

template void add_dipole(Subtracted, Vec3, Vec3, const Directions&, double, std::span<float>);
template void add_dipole(Subtracted, Vec3, Vec3, const Directions&, double, std::span<double>);

}  // namespace ringscan
