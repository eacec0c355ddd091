#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/vec3.hpp"

namespace ringscan {

/// One ecliptic unit vector for each row of longitude and latitude. No MPI; throws `InputError`.
std::vector<Vec3> parse_spin_axis_table(std::string_view bytes, const std::string& origin);

}  // namespace ringscan
