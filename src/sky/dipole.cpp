#include "sky/dipole.hpp"

#include "core/units.hpp"

namespace ringscan {

Vec3 observer_velocity(Vec3 anti_sun) {
  constexpr double kLightKmS = 299792.458;
  constexpr double kSunKmS = 369.82;  // With its Galactic direction, as Planck measured it.
  constexpr double kOrbitKmS = 29.785;
  const Vec3 apex = frame_rotation(Frame::galactic,
                                   Frame::ecliptic)(unit_vector((90 - 48.253) * kDegree, 264.021 * kDegree));
  const double longitude = std::atan2(anti_sun.y, anti_sun.x);
  return kSunKmS / kLightKmS * apex +
         kOrbitKmS / kLightKmS * Vec3{-std::sin(longitude), std::cos(longitude), 0};
}

void add_dipole(Vec3 velocity, const Directions& directions, double scale, std::span<float> values) {
  const double inverse_gamma = std::sqrt(1 - dot(velocity, velocity));
  for (std::size_t i = 0; i < values.size(); ++i) {
    const double toward = dot(velocity, {directions.x[i], directions.y[i], directions.z[i]});
    values[i] += static_cast<float>(scale * kCmbKelvin * (inverse_gamma / (1 - toward) - 1));
  }
}

}  // namespace ringscan
