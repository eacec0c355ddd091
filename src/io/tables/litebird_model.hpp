#pragma once

#include <string>
#include <vector>

#include "io/tables/table_file.hpp"

namespace ringscan {

/// Makes a detector table of the channel that `select` names in litebird_sim's schema.json, and warns of what
/// it leaves out. It uses no MPI and throws `InputError`.
DetectorFile read_litebird_channel(std::string text, const std::string& origin,
                                   const std::vector<std::string>& select, bool behind_plate);

}  // namespace ringscan
