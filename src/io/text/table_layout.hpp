#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "io/text/table.hpp"

// These functions find the header, the delimiter and the first row of a `TextTable`.
namespace ringscan {

struct TableLayout {
  std::vector<std::string> names;  ///< This is empty if the table has no header.
  char delimiter = ' ';
  int lines_before_data = 0;
  std::vector<std::string> units;  ///< There is one for each name, or none at all.
  /// In a table without a header, this is a line that looks like one but cannot be trusted. 0 means none.
  int doubtful_header_line = 0;
};

/// Takes as the header the line above the numbers that has the most known names. Without such a line, the
/// table starts at its first row of numbers. Throws `InputError` if there is neither.
TableLayout find_table_layout(std::string_view text, const std::string& origin,
                              const TextTable::KnownColumn& is_known);

}  // namespace ringscan
