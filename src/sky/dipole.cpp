#include "sky/dipole.hpp"

namespace ringscan {

namespace {

/// The Doppler shift of the CMB's temperature, over that temperature.
class DopplerShift {
 public:
  explicit DopplerShift(Vec3 velocity)
      : velocity_(velocity), inverse_gamma_(std::sqrt(1 - dot(velocity, velocity))) {}
  double toward(Vec3 direction) const { return inverse_gamma_ / (1 - dot(velocity_, direction)) - 1; }

 private:
  Vec3 velocity_;
  double inverse_gamma_;
};

Vec3 solar_velocity(Frame frame) {
  constexpr double kSunKmS = 369.82;  // With its Galactic direction, as Planck measured it.
  const Vec3 apex = unit_vector((90 - 48.253) * kDegree, 264.021 * kDegree);
  return kSunKmS / kLightKmS * frame_rotation(Frame::galactic, frame)(apex);
}

}  // namespace

Vec3 orbital_velocity(Vec3 anti_sun) {
  constexpr double kOrbitKmS = 29.785;
  const double longitude = std::atan2(anti_sun.y, anti_sun.x);
  return kOrbitKmS / kLightKmS * Vec3{-std::sin(longitude), std::cos(longitude), 0};
}

template <class T>
void add_dipole(DipoleParts parts, Frame frame, Vec3 orbit, const Directions& directions, double kelvin,
                std::span<T> values) {
  const Vec3 sun = solar_velocity(frame);
  const DopplerShift whole(parts.orbital ? sun + orbit : sun);
  const DopplerShift kept(parts.solar ? Vec3{} : sun);
  for (std::size_t i = 0; i < values.size(); ++i) {
    const Vec3 direction{directions.x[i], directions.y[i], directions.z[i]};
    values[i] += static_cast<T>(kelvin * (whole.toward(direction) - kept.toward(direction)));
  }
}

template void add_dipole(DipoleParts, Frame, Vec3, const Directions&, double, std::span<float>);
template void add_dipole(DipoleParts, Frame, Vec3, const Directions&, double, std::span<double>);

}  // namespace ringscan
