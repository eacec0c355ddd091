#pragma once

#include <span>

#include "base/units.hpp"
#include "sphere/grids/grid.hpp"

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

/// What is taken from streams before they are mapped. `automatic` becomes one of the others once it is known
/// whether the streams hold the orbital dipole.
enum class Subtracted { none, orbital, dipole, automatic };

inline DipoleParts parts_of(Subtracted subtracted) {
  return {subtracted == Subtracted::dipole,
          subtracted == Subtracted::dipole || subtracted == Subtracted::orbital};
}

/// What a simulation's sky must lose to be the fixed sky that a map of its streams should show.
inline DipoleParts parts_outside_fixed_sky(Subtracted subtracted, bool has_orbital) {
  return {subtracted == Subtracted::dipole, has_orbital};
}

/// The Sun's motion through the CMB, in Galactic coordinates. The defaults are Planck's measurement.
struct SolarMotion {
  double speed_km_s = 369.82;
  double longitude_deg = 264.021;
  double latitude_deg = 48.253;

  bool operator==(const SolarMotion&) const = default;
};

/// How the CMB's Doppler shift shows in a detector's stream.
struct Dipole {
  double kelvin = 0;  ///< The CMB's temperature, in the unit of the values.
  /// A detector measures intensity, so the quadrupole grows with its frequency. At 0 the shift is that of the
  /// black body's temperature.
  double frequency_ghz = 0;
  SolarMotion sun{};

  Dipole times(double factor) const { return {factor * kelvin, frequency_ghz, sun}; }
};

/// Adds those parts of the Doppler shift. The directions and the velocity of the orbit are in `frame`. T is
/// float or double.
template <class T>
void add_dipole(DipoleParts parts, Frame frame, Vec3 orbit, const Directions& directions,
                const Dipole& dipole, std::span<T> values);

}  // namespace ringscan
