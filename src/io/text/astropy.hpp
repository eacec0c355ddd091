#pragma once

#include <string>
#include <string_view>
#include <vector>

// These functions read the formats in which astropy writes a table with its units.
namespace ringscan {

/// Finds a column's unit in the lines of YAML with which astropy describes a table. Returns "" if it has
/// none.
std::string astropy_unit(const std::vector<std::string>& description, const std::string& column);

/// Returns the unit that the comments of an ECSV file give for each of `names`, or nothing for other text.
std::vector<std::string> ecsv_units(std::string_view text, const std::vector<std::string>& names);

/// Rewrites an IPAC table with bars between its cells, keeping the numbers of its lines. Any other text is
/// returned as it is.
std::string with_ipac_bars(std::string text, const std::string& origin);

}  // namespace ringscan
