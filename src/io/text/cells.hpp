#pragma once

#include <string>
#include <string_view>
#include <vector>

// These functions look at one line of a text table.
namespace ringscan {

inline constexpr std::size_t kMaxColumns = 1000;

/// Splits a line at `delimiter`, or at runs of blanks if that is ' ', and drops quotes and a trailing
/// comment. It stops after `kMaxColumns` + 1 cells.
std::vector<std::string> split_cells(std::string_view line, char delimiter);

bool is_comment(std::string_view line);
/// Returns what follows the mark of a comment, or the whole of any other line.
std::string_view without_comment_mark(std::string_view line);

/// Tells whether the line is blank, a comment, a ruler or a spreadsheet's empty row.
bool holds_no_cells(std::string_view line);

/// Tells whether a cell is blank, "-" or "NA".
bool is_empty_cell(std::string_view cell);

/// Tells whether a column of this name holds the names of detectors, and so has no unit.
bool is_label_column(std::string_view name);

}  // namespace ringscan
