#pragma once

#include <span>

#include "core/units.hpp"
#include "sky/grid.hpp"

namespace ringscan {

inline constexpr double kLightKmS = 299792.458;

/// The Sun's velocity through the CMB over the speed of light.
Vec3 solar_velocity(Frame frame);

/// The velocity, over that of light and in the ecliptic frame, of a circular orbit about the Sun at the
/// ecliptic longitude of `anti_sun`.
Vec3 orbital_velocity(Vec3 anti_sun);

/// The Doppler shift of the CMB's temperature over that temperature.
class DopplerShift {
 public:
  explicit DopplerShift(Vec3 velocity)
      : velocity_(velocity), inverse_gamma_(std::sqrt(1 - dot(velocity, velocity))) {}
  double toward(Vec3 direction) const { return inverse_gamma_ / (1 - dot(velocity_, direction)) - 1; }

 private:
  Vec3 velocity_;
  double inverse_gamma_;
};

/// What is taken from streams before they are mapped. `orbital` is all that the orbit adds to the solar
/// dipole, so that a fixed sky remains.
enum class Subtracted { none, orbital, dipole };

/// Adds `kelvin` times the part of the relative Doppler shift that `part` names. The velocities are in the
/// frame of the directions. T is float or double.
template <class T>
void add_dipole(Subtracted part, Vec3 solar, Vec3 orbital, const Directions& directions, double kelvin,
                std::span<T> values);

}  // namespace ringscan
