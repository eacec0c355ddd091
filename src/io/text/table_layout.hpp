#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "io/text/table.hpp"

// How `TextTable` finds its way into a file.
namespace ringscan {

/// Splits one line at `delimiter`, or at runs of blanks if that is ' '. Drops quotes and a trailing comment.
/// Stops after one more cell than a table may have.
std::vector<std::string> split_cells(std::string_view line, char delimiter);

bool is_comment(std::string_view line);
std::string_view without_comment_mark(std::string_view line);

/// Whether the line is blank, a comment, a ruler or a spreadsheet's empty row.
bool holds_no_cells(std::string_view line);

struct TableLayout {
  std::vector<std::string> names;  ///< Empty if there is no header.
  char delimiter = ' ';
  int lines_before_data = 0;
  std::vector<std::string> units;  ///< One for each name, or none.
};

TableLayout find_table_layout(std::string_view text, const std::string& origin,
                              const TextTable::KnownColumn& is_known);

}  // namespace ringscan
