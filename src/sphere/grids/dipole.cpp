#include "sphere/grids/dipole.hpp"

namespace ringscan {

namespace {

// Gives the change of the CMB's intensity that a velocity causes, expressed as a relative change of its
// linearised temperature. Planck's law is expanded to the third order in the shift, which errs by 1 nK at 857
// GHz.
class DopplerShift {
 public:
  DopplerShift(Vec3 velocity, double frequency_ghz)
      : velocity_(velocity), inverse_gamma_(std::sqrt(1 - dot(velocity, velocity))) {
    if (frequency_ghz == 0) return;
    const double x = photon_kelvin(frequency_ghz) / kCmbKelvin, photons = 1 / std::expm1(x);
    const double quadrupole = x * (0.5 + photons);
    second_order_ = quadrupole - 1;
    third_order_ = 1 - 2 * quadrupole + x * x * (1.0 / 6 + photons * (1 + photons));
  }

  double toward(Vec3 direction) const {
    const double shift = inverse_gamma_ / (1 - dot(velocity_, direction)) - 1;
    return shift * (1 + shift * (second_order_ + shift * third_order_));
  }

 private:
  Vec3 velocity_;
  double inverse_gamma_;
  double second_order_ = 0;
  double third_order_ = 0;
};

Vec3 solar_velocity(const SolarMotion& sun, Frame frame) {
  const Vec3 apex = unit_vector((90 - sun.latitude_deg) * kDegree, sun.longitude_deg * kDegree);
  return sun.speed_km_s / kLightKmS * frame_rotation(Frame::galactic, frame)(apex);
}

}  // namespace

Vec3 orbital_velocity(Vec3 anti_sun) {
  constexpr double kOrbitKmS = 29.785;
  const double longitude = std::atan2(anti_sun.y, anti_sun.x);
  return kOrbitKmS / kLightKmS * Vec3{-std::sin(longitude), std::cos(longitude), 0};
}

template <class T>
void add_dipole(DipoleParts parts, Frame frame, Vec3 orbit, const Directions& directions,
                const Dipole& dipole, std::span<T> values) {
  const Vec3 sun = solar_velocity(dipole.sun, frame);
  const DopplerShift whole(parts.orbital ? sun + orbit : sun, dipole.frequency_ghz);
  const DopplerShift kept(parts.solar ? Vec3{} : sun, dipole.frequency_ghz);
  for (std::size_t i = 0; i < values.size(); ++i) {
    const Vec3 direction{directions.x[i], directions.y[i], directions.z[i]};
    values[i] += static_cast<T>(dipole.kelvin * (whole.toward(direction) - kept.toward(direction)));
  }
}

template void add_dipole(DipoleParts, Frame, Vec3, const Directions&, const Dipole&, std::span<float>);
template void add_dipole(DipoleParts, Frame, Vec3, const Directions&, const Dipole&, std::span<double>);

}  // namespace ringscan
