#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "io/text/table.hpp"

namespace ringscan {

/// Reads `line`, which lies under `header`, as a row of units, and returns nothing if it is not one. The
/// result has a unit for each of `names`, or is an empty list if the units cannot be matched to the columns.
std::optional<std::vector<std::string>> as_unit_row(std::string_view line, std::string_view header,
                                                    char delimiter, const std::vector<std::string>& names,
                                                    const TextTable::KnownColumn& is_known);

}  // namespace ringscan
