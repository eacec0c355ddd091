#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "io/text/table.hpp"

// The ways in which a text table states its units apart from its column names.
namespace ringscan {

/// Whether a column of this name holds words, and so has no unit.
bool is_label_column(std::string_view name);

/// If `line`, which lies under `header`, is a row of units: one for each of `names`, or none at all where it
/// is unclear which column each belongs to.
std::optional<std::vector<std::string>> as_unit_row(std::string_view line, std::string_view header,
                                                    char delimiter, const std::vector<std::string>& names,
                                                    const TextTable::KnownColumn& is_known);

/// The units that the comments of astropy's ECSV give for `names`; none for any other text.
std::vector<std::string> ecsv_units(std::string_view text, const std::vector<std::string>& names);

/// An IPAC table with bars between its cells, and blank lines for its types and keywords. Any other text
/// stays as it is.
std::string with_ipac_bars(std::string text, const std::string& origin);

}  // namespace ringscan
