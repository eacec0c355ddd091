#pragma once

#include <string>
#include <vector>

#include "io/tables/table_file.hpp"

namespace ringscan {

/// The channel that `select` names in the text of litebird_sim's schema.json, as a detector table. Warns of
/// what it leaves out. No MPI; throws `InputError`.
DetectorFile read_litebird_channel(std::string text, const std::string& origin,
                                   const std::vector<std::string>& select, bool behind_plate);

}  // namespace ringscan
