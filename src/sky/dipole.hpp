#pragma once

#include <span>

#include "sky/grid.hpp"

namespace ringscan {

/// The observer's velocity through the CMB over the speed of light, in the ecliptic frame: the Sun's, plus
/// that of a circular orbit at the ecliptic longitude of `anti_sun`.
Vec3 observer_velocity(Vec3 anti_sun);

/// Adds `scale` times the Doppler shift of the CMB's temperature in each direction, in kelvin.
void add_dipole(Vec3 velocity, const Directions& directions, double scale, std::span<float> values);

}  // namespace ringscan
