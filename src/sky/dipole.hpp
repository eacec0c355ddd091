#pragma once

#include <span>

#include "core/units.hpp"
#include "sky/grid.hpp"

namespace ringscan {

inline constexpr double kLightKmS = 299792.458;

/// The velocity, over that of light and in the ecliptic frame, of a circular orbit about the Sun at the
/// ecliptic longitude of `anti_sun`.
Vec3 orbital_velocity(Vec3 anti_sun);

/// Parts of the CMB's Doppler shift. `orbital` is all that the orbit adds to the Sun's, which is a fixed sky.
struct DipoleParts {
  bool solar = false;
  bool orbital = false;

  bool any() const { return solar || orbital; }
};

/// What is taken from streams before they are mapped.
enum class Subtracted { none, orbital, dipole };

inline DipoleParts parts_of(Subtracted subtracted) {
  return {subtracted == Subtracted::dipole, subtracted != Subtracted::none};
}

/// What a simulation's sky must lose to be the fixed sky that a map of its streams should show.
inline DipoleParts parts_outside_fixed_sky(Subtracted subtracted, bool has_orbital) {
  return {subtracted == Subtracted::dipole, has_orbital};
}

/// Adds `kelvin` times those parts of the relative Doppler shift. The directions and the velocity of the
/// orbit are in `frame`. T is float or double.
template <class T>
void add_dipole(DipoleParts parts, Frame frame, Vec3 orbit, const Directions& directions, double kelvin,
                std::span<T> values);

}  // namespace ringscan
