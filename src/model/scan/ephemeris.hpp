#pragma once

#include "base/vec3.hpp"

namespace ringscan {

/// Returns the velocity of the Sun-Earth L2 point about the solar system's barycentre, in the ecliptic frame,
/// at a modified Julian date. It is good to 0.03% from 1950 to 2100.
Vec3 l2_velocity_km_s(double mjd);

}  // namespace ringscan
