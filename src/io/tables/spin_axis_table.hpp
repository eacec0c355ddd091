#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/vec3.hpp"

namespace ringscan {

/// Reads a text table of longitudes and latitudes as one ecliptic unit vector for each ring. It uses no MPI
/// and throws `InputError`.
std::vector<Vec3> parse_spin_axis_table(std::string_view bytes, const std::string& origin);

}  // namespace ringscan
