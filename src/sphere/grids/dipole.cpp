#include "sphere/grids/dipole.hpp"

#include "base/dispatch.hpp"
#include "base/slab.hpp"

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

  DopplerShift with_velocity(Vec3 velocity) const {
    DopplerShift other = *this;
    other.velocity_ = velocity;
    other.inverse_gamma_ = std::sqrt(1 - dot(velocity, velocity));
    return other;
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

// Adds one shift to some samples, less another unless that is null.
template <class T>
[[gnu::flatten]] RINGSCAN_DISPATCHED void add_shifts(DopplerShift whole, const DopplerShift* kept,
                                                     double kelvin, const Directions& directions,
                                                     Slab samples, T* __restrict values) {
  const double *x = directions.x.data(), *y = directions.y.data(), *z = directions.z.data();
  const auto add = [&](auto shift_toward) {
    for (int64_t i = samples.begin; i < samples.end; ++i)
      values[i] += static_cast<T>(kelvin * shift_toward(Vec3{x[i], y[i], z[i]}));
  };
  if (kept == nullptr) return add([&](Vec3 direction) { return whole.toward(direction); });
  add([&, less = *kept](Vec3 direction) { return whole.toward(direction) - less.toward(direction); });
}

Vec3 solar_velocity(const SolarMotion& sun, Frame frame) {
  const Vec3 apex = unit_vector((90 - sun.latitude_deg) * kDegree, sun.longitude_deg * kDegree);
  return sun.speed_km_s / kLightKmS * frame_rotation(Frame::galactic, frame)(apex);
}

}  // namespace

Vec3 orbital_velocity(Vec3 anti_sun) {
  constexpr double kOrbitKmS = 29.785;
  const double in_plane = std::sqrt(anti_sun.x * anti_sun.x + anti_sun.y * anti_sun.y);
  return kOrbitKmS / kLightKmS *
         (in_plane > 0 ? Vec3{-anti_sun.y / in_plane, anti_sun.x / in_plane, 0} : Vec3{0, 1, 0});
}

template <class T>
void add_dipole(DipoleParts parts, Frame frame, std::span<const Vec3> orbits, int64_t step,
                const Directions& directions, const Dipole& dipole, std::span<T> values) {
  const Vec3 sun = solar_velocity(dipole.sun, frame);
  const DopplerShift solar(sun, dipole.frequency_ghz);
  for (int64_t first = 0; first < std::ssize(values); first += step) {
    const Slab samples{first, std::min(first + step, std::ssize(values))};
    add_shifts(parts.orbital ? solar.with_velocity(sun + orbits[first / step]) : solar,
               parts.solar ? nullptr : &solar, dipole.kelvin, directions, samples, values.data());
  }
}

template void add_dipole(DipoleParts, Frame, std::span<const Vec3>, int64_t, const Directions&, const Dipole&,
                         std::span<float>);
template void add_dipole(DipoleParts, Frame, std::span<const Vec3>, int64_t, const Directions&, const Dipole&,
                         std::span<double>);

}  // namespace ringscan
