#pragma once

#include <span>

#include "base/units.hpp"
#include "sphere/grids/grid.hpp"

namespace ringscan {

inline constexpr double kLightKmS = 299792.458;

/// Returns the velocity of a circular orbit about the Sun, at the ecliptic longitude of `anti_sun`. It is in
/// the ecliptic frame and in units of the speed of light.
Vec3 orbital_velocity(Vec3 anti_sun);

/// Selects parts of the CMB's Doppler shift. `solar` is the shift from the Sun's motion alone, which is a
/// fixed sky. `orbital` is all that the satellite's orbit adds to it.
struct DipoleParts {
  bool solar = false;
  bool orbital = false;

  bool any() const { return solar || orbital; }
};

/// Says what is subtracted from streams before they are mapped: nothing, the orbital dipole, or the whole
/// dipole. `automatic` becomes one of those once it is known whether the streams hold the orbital dipole.
enum class SubtractedDipole { none, orbital, dipole, automatic };

inline DipoleParts parts_of(SubtractedDipole subtracted) {
  return {subtracted == SubtractedDipole::dipole,
          subtracted == SubtractedDipole::dipole || subtracted == SubtractedDipole::orbital};
}

/// Returns the parts to subtract from a simulation's noiseless signal, so that it becomes the fixed sky that
/// the map should show. The orbital part always goes, and the solar part goes if the streams lose it too.
inline DipoleParts parts_outside_fixed_sky(SubtractedDipole subtracted, bool has_orbital) {
  return {subtracted == SubtractedDipole::dipole, has_orbital};
}

/// The Sun's motion through the CMB, in Galactic coordinates. The defaults are Planck's measurement.
struct SolarMotion {
  double speed_km_s = 369.82;
  double longitude_deg = 264.021;
  double latitude_deg = 48.253;

  bool operator==(const SolarMotion&) const = default;
};

/// Describes how the CMB's Doppler shift shows in a detector's stream.
struct Dipole {
  double kelvin = 0;  ///< This is the CMB's temperature, in the unit of the stream.
  /// A detector measures intensity, so the kinematic quadrupole grows with its frequency. A frequency of 0
  /// gives the shift of the black body's temperature.
  double frequency_ghz = 0;
  SolarMotion sun{};

  /// Returns the dipole in a stream whose values are multiplied by `factor`.
  Dipole times(double factor) const { return {factor * kelvin, frequency_ghz, sun}; }
};

/// Adds the chosen parts of the Doppler shift to `values`, which are float or double. Each `step` of them
/// have one of the velocities `orbits`. Those are in units of the speed of light, and like the directions in
/// `frame`.
template <class T>
void add_dipole(DipoleParts parts, Frame frame, std::span<const Vec3> orbits, int64_t step,
                const Directions& directions, const Dipole& dipole, std::span<T> values);

/// Does that for a single velocity.
template <class T>
void add_dipole(DipoleParts parts, Frame frame, Vec3 orbit, const Directions& directions,
                const Dipole& dipole, std::span<T> values) {
  add_dipole(parts, frame, {&orbit, 1}, std::ssize(values), directions, dipole, values);
}

}  // namespace ringscan
