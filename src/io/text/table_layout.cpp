#include "io/text/table_layout.hpp"

#include <algorithm>
#include <optional>
#include <span>
#include <tuple>

#include "base/error.hpp"
#include "base/log.hpp"
#include "io/text/astropy.hpp"
#include "io/text/cells.hpp"
#include "io/text/temperature_unit.hpp"
#include "io/text/text_file.hpp"
#include "io/text/unit_row.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

/// Earlier delimiters are preferred, because a line with semicolons or tabs may also hold decimal commas.
constexpr std::string_view kDelimiters = ";\t,| ";
constexpr std::size_t kLinesSearched = 1000;

using Lines = std::span<const std::string_view>;
using Names = std::vector<std::string>;

/// Splits a line and drops the empty cells at its end, which spreadsheets add.
std::vector<std::string> filled_cells(std::string_view line, char delimiter) {
  std::vector<std::string> cells = split_cells(line, delimiter);
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
  return cells;
}

bool is_number(std::string_view cell) {
  return parse_number(cell).has_value();
}

/// Finds the delimiter with which the line is a row of numbers, if there is one.
std::optional<char> numeric_delimiter(std::string_view line) {
  for (const std::size_t fewest : {2, 1}) {
    for (const char delimiter : kDelimiters) {
      const auto cells = filled_cells(line, delimiter);
      if (cells.size() >= fewest && std::ranges::all_of(cells, is_number)) return delimiter;
    }
  }
  return std::nullopt;
}

/// Reads a line as column names. A line that holds a number has none.
Names heading_names(std::string_view line, char delimiter) {
  std::string_view text = without_comment_mark(line);
  // A comment may introduce the names with a label, as in "# columns: l TT".
  if (const auto colon = text.find(": "); colon != std::string_view::npos && is_comment(line))
    text.remove_prefix(colon + 2);
  Names names;
  for (const std::string& cell : filled_cells(text, delimiter)) {
    if (is_number(cell)) return {};
    const bool is_unit = delimiter == ' ' && (cell.starts_with('(') || cell.starts_with('['));
    if (is_unit && !names.empty()) {
      names.back() += '_' + column_name(cell);
    } else if (!cell.empty() || delimiter != '\t' || names.empty()) {
      names.push_back(column_name(cell));
    }
  }
  return names;
}

/// Finds the delimiter that gives the row as many cells as the header has. The header's own is tried first.
std::optional<char> fitting_delimiter(std::string_view row, std::size_t columns, char of_header) {
  const std::optional<char> numeric = numeric_delimiter(row);
  const bool is_divided = numeric && filled_cells(row, *numeric).size() > 1;
  for (const char delimiter : of_header + std::string(kDelimiters)) {
    const std::vector<std::string> cells = filled_cells(row, delimiter);
    // A row of numbers must stay one: "1, 2" is neither split at its blank nor left in one piece.
    const auto is_clean = [](const std::string& cell) { return is_number(cell) && !cell.ends_with(','); };
    if (is_divided && !std::ranges::all_of(cells, is_clean)) continue;
    if (cells.size() <= columns && split_cells(row, delimiter).size() >= columns) return delimiter;
  }
  return std::nullopt;
}

/// Tells whether a number follows the row's first cell, so that a single heading cannot describe the row.
bool has_further_values(std::string_view row) {
  return std::ranges::any_of(kDelimiters, [&](char delimiter) {
    const std::vector<std::string> cells = filled_cells(row, delimiter);
    return cells.size() > 1 && (delimiter != ',' || !is_number(row)) &&
           std::any_of(cells.begin() + 1, cells.end(), is_number);
  });
}

/// Tells whether each row starts with a cell that has no heading: a quoted name, as R writes it, or the
/// number of the row, as pandas prints it.
bool has_row_names(std::string_view header, Lines rows, char delimiter, const Names& names) {
  const auto label = std::ranges::find_if(names, is_label_column) - names.begin();
  const bool has_label = label < std::ssize(names);
  bool quoted = trim(header).starts_with('"');
  bool counting = delimiter == ' ' || delimiter == '\t';
  double first = 0;
  int count = 0;
  for (const std::string_view row : rows) {
    if (holds_no_cells(row)) continue;
    const std::vector<std::string> cells = filled_cells(row, delimiter);
    if (cells.size() != names.size() + 1) return false;
    const double number = parse_number(cells[0]).value_or(-1);
    if (count == 0) first = number == 1 ? 1 : 0;
    // If the detectors' names are not one cell to the right of their heading, another heading is missing.
    if (has_label && (number < 0 || is_number(cells[label + 1]))) return false;
    quoted = quoted && trim(row).starts_with('"');
    counting = counting && number == first + count;
    ++count;
  }
  return (quoted && count > 0) || (counting && count > (has_label ? 0 : 2));
}

std::size_t longest_known_run(const Names& names, const TextTable::KnownColumn& is_known) {
  std::size_t longest = 0, run = 0;
  for (const std::string& name : names) {
    run = is_known(name) ? run + 1 : 0;
    longest = std::max(longest, run);
  }
  return longest;
}

/// Tells whether at least half of the names are known, and either two of them or the only one.
bool is_mostly_known(const Names& names, const TextTable::KnownColumn& is_known) {
  const std::ptrdiff_t known = std::ranges::count_if(names, is_known);
  return 2 * known >= std::ssize(names) && (known > 1 || (known == 1 && names.size() == 1));
}

struct Header {
  Names names;
  std::size_t line = 0;
  char delimiter = ' ';  ///< This divides the header and its units.
  char row_delimiter = ' ';
  std::optional<std::size_t> unit_line;
  bool has_row_names = false;
  /// Of several candidates the greatest wins: a plain line before a comment, then the one with more known
  /// names, then the one with fewer names.
  std::tuple<bool, std::ptrdiff_t, std::ptrdiff_t> rank;
};

/// Reads line `index` as a header whose names `delimiter` divides, if it can be one.
std::optional<Header> as_header(Lines lines, std::size_t index, char delimiter,
                                const TextTable::KnownColumn& is_known) {
  const std::string_view line = lines[index];
  Header header{heading_names(line, delimiter), index, delimiter, delimiter, {}, false, {}};
  const Names& names = header.names;
  const std::ptrdiff_t known = std::ranges::count_if(names, is_known);
  if (known == 0 || (without_comment_mark(line).starts_with(',') && delimiter != ',')) return std::nullopt;

  std::size_t below = index + 1;
  for (; below < lines.size(); ++below) {
    const bool may_hold_units = !header.unit_line && (below == index + 1 || !holds_no_cells(lines[below]));
    if (may_hold_units && as_unit_row(lines[below], line, delimiter, names, is_known)) {
      header.unit_line = below;
    } else if (!holds_no_cells(lines[below])) {
      break;
    }
  }
  const std::string_view row = below < lines.size() ? lines[below] : "";
  const char beside_row_names = names.size() == 1 ? ' ' : delimiter;
  const bool commented = is_comment(line);
  header.has_row_names = !commented && has_row_names(line, lines.subspan(below), beside_row_names, names);
  if (names.size() == 1 && !header.has_row_names && has_further_values(row)) return std::nullopt;
  const std::optional<char> fitting =
      header.has_row_names ? beside_row_names : fitting_delimiter(row, names.size(), delimiter);
  header.row_delimiter = fitting.value_or(delimiter);

  // A line that is plainly a header stays one even if the row does not fit it, so that the row is blamed.
  const bool has_majority = 2 * known > std::ssize(names);
  const bool is_plain = (known > 1 || row.empty()) && (commented ? known == std::ssize(names) : has_majority);
  // Any sentence can hold two known names, so in a comment they must at least be neighbours.
  const bool is_scattered = delimiter == ' ' && known == 2 && longest_known_run(names, is_known) == 1;
  const bool fits = fitting && (!commented || (is_mostly_known(names, is_known) && !is_scattered));
  if (!is_plain && !fits) return std::nullopt;
  header.rank = {!commented && (has_majority || known > 1), known, -std::ssize(names)};
  return header;
}

/// Finds the best header above the first row of numbers. Of equally good comments, the last is taken.
std::optional<Header> find_header(Lines lines, const TextTable::KnownColumn& is_known) {
  std::optional<Header> best;
  for (std::size_t i = 0; i < lines.size(); ++i) {
    const bool commented = is_comment(lines[i]);
    if (!commented && numeric_delimiter(lines[i])) break;
    for (const char delimiter : kDelimiters) {
      std::optional<Header> header = as_header(lines, i, delimiter, is_known);
      if (!header) continue;
      const bool wins_tie = best && commented && best->line < i && header->rank == best->rank;
      if (!best || header->rank > best->rank || wins_tie) best = std::move(header);
    }
  }
  return best;
}

/// Completes a header with its row of units and its column of row names.
TableLayout layout_under(const Header& header, Lines lines, const std::string& origin,
                         const TextTable::KnownColumn& is_known) {
  const std::size_t last_line = header.unit_line.value_or(header.line);
  TableLayout layout{header.names, header.row_delimiter, static_cast<int>(last_line + 1), {}};
  const std::string_view heading = lines[header.line];
  if (header.unit_line) {
    const std::string_view line = lines[last_line];
    layout.units = as_unit_row(line, heading, header.delimiter, layout.names, is_known).value_or(Names());
    const std::string unclear = fmt::format(
        "{}, line {}: it is not clear which column each unit belongs to; write - where there is none", origin,
        layout.lines_before_data);
    if (layout.units.empty() && !is_comment(line)) throw InputError("{}", unclear);
    // All the columns of a spectrum have one unit, so a comment may state it once.
    if (layout.units.empty() && !find_spectrum_unit(line).kelvin) log_warning(unclear);
  }
  if (header.has_row_names) {
    if (!trim(heading).starts_with('"'))
      log_warning(fmt::format("{}: the first column has no heading, and is taken to count the rows", origin));
    layout.names.emplace(layout.names.begin());
    if (!layout.units.empty()) layout.units.emplace(layout.units.begin());
  }
  return layout;
}

/// Finds a line that seems to name all the columns although it is no header, and returns its number or 0.
int find_doubtful_header(Lines lines, std::size_t columns, const TextTable::KnownColumn& is_known) {
  for (std::size_t i = 0; i < lines.size() && columns > 1; ++i) {
    for (const char delimiter : kDelimiters) {
      const Names names = heading_names(lines[i], delimiter);
      if (longest_known_run(names, is_known) == columns ||
          (names.size() == columns && is_mostly_known(names, is_known))) {
        return static_cast<int>(i + 1);
      }
    }
  }
  return 0;
}

TableLayout layout_without_header(Lines lines, const std::string& origin,
                                  const TextTable::KnownColumn& is_known) {
  std::optional<std::size_t> title;
  for (std::size_t i = 0; i < lines.size(); ++i) {
    if (holds_no_cells(lines[i])) continue;
    const std::optional<char> delimiter = numeric_delimiter(lines[i]);
    if (!delimiter) {
      title = i;
      // A line that starts with a number is a damaged row rather than a title.
      if (is_number(trim(lines[i]).substr(0, trim(lines[i]).find_first_of(kDelimiters)))) break;
      continue;
    }
    // A title with as many cells as the rows could be a header with unknown names, or a damaged row.
    const std::size_t columns = filled_cells(lines[i], *delimiter).size();
    if (title && filled_cells(lines[*title], *delimiter).size() == columns) break;
    return {{}, *delimiter, static_cast<int>(i), {}, find_doubtful_header(lines.first(i), columns, is_known)};
  }
  if (!title) throw InputError("{} has no rows", origin);
  throw InputError(
      "{}, line {}: {} is neither a header with known column names nor a row of numbers; "
      "start it with # if it is a title",
      origin, *title + 1, shown(trim(lines[*title])));
}

}  // namespace

TableLayout find_table_layout(std::string_view text, const std::string& origin,
                              const TextTable::KnownColumn& is_known) {
  std::vector<std::string_view> lines;
  for (std::string_view rest = text; !rest.empty() && lines.size() < kLinesSearched;)
    lines.push_back(take_line(rest));
  const std::optional<Header> header = find_header(lines, is_known);
  if (!header) return layout_without_header(lines, origin, is_known);
  TableLayout layout = layout_under(*header, lines, origin, is_known);
  if (layout.units.empty()) layout.units = ecsv_units(text, layout.names);
  return layout;
}

}  // namespace ringscan
