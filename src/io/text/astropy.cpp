#include "io/text/astropy.hpp"

#include <algorithm>

#include "base/error.hpp"
#include "io/text/cells.hpp"
#include "io/text/text_file.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

/// Finds the value of `key` in a line of YAML, such as "- {name: theta, unit: rad}". Returns "" if absent.
std::string yaml_value(std::string_view line, const std::string& key) {
  for (const char* before : {" ", "{"}) {
    const std::size_t at = line.find(before + key + ": ");
    if (at == std::string_view::npos) continue;
    line.remove_prefix(at + key.size() + 3);
    const std::vector<std::string> cells = split_cells(line.substr(0, line.find('}')), ',');
    return cells.empty() ? "" : cells.front();
  }
  return "";
}

bool is_ipac_type_row(std::string_view line) {
  const auto is_type = [](const std::string& cell) {
    return is_among(lower_case(cell), {"", "char", "c", "int", "i", "long", "l", "double", "d", "float", "f",
                                       "real", "r", "date"});
  };
  return line.starts_with('|') && !holds_no_cells(line) &&
         std::ranges::all_of(split_cells(line, '|'), is_type);
}

/// Puts bars into a row where `header` has them, and empties the cells that hold their column's null value.
std::string barred_row(std::string row, std::string_view header, const std::vector<std::string>& nulls,
                       const std::string& place) {
  row.resize(std::max(row.size(), header.size()), ' ');
  for (std::size_t at = 0; at < header.size(); ++at) {
    if (header[at] != '|') continue;
    if (row[at] != ' ') throw InputError("{}: a value lies under a | of the header", place);
    row[at] = '|';
  }
  std::vector<std::string> cells = split_cells(row, '|');
  for (std::size_t column = 0; column < std::min(cells.size(), nulls.size()); ++column) {
    if (cells[column] == nulls[column]) cells[column].clear();
  }
  return join(cells, "|");
}

}  // namespace

std::string astropy_unit(const std::vector<std::string>& description, const std::string& column) {
  bool is_of_column = false;
  for (const std::string& line : description) {
    if (line.starts_with("meta:")) break;
    if (line.starts_with("- ")) is_of_column = column_name(yaml_value(line, "name")) == column_name(column);
    if (std::string unit = is_of_column ? yaml_value(line, "unit") : ""; !unit.empty()) return unit;
  }
  return "";
}

std::vector<std::string> ecsv_units(std::string_view text, const std::vector<std::string>& names) {
  if (!text.starts_with("# %ECSV")) return {};
  std::vector<std::string> description;
  while (text.starts_with('#')) {
    const std::string_view line = take_line(text);
    if (line.starts_with("# ")) description.emplace_back(line.substr(2));
  }
  std::vector<std::string> units;
  units.reserve(names.size());
  for (const std::string& name : names) units.push_back(astropy_unit(description, name));
  return units;
}

// An IPAC table has keywords that start with a backslash, and then up to four rows between bars: the names,
// the types, the units and the null values. The data have blanks where those rows have their bars.
std::string with_ipac_bars(std::string text, const std::string& origin) {
  std::string barred;
  std::string_view rest = text;
  int number = 1;
  for (; rest.starts_with('\\') || rest.starts_with('\n'); ++number) {
    const std::string_view line = take_line(rest);
    barred += line.empty() ? "\n" : fmt::format("# {}\n", line.substr(1));
  }
  const std::string_view header = take_line(rest);
  if (!header.starts_with('|') || !is_ipac_type_row(take_line(rest))) return text;
  barred += join(split_cells(header, '|'), "|") + "\n\n";
  number += 2;
  std::vector<std::string> nulls = split_cells(header, '|');
  std::ranges::fill(nulls, "null");
  for (const int unit_line = number; !rest.empty(); ++number) {
    const std::string_view line = take_line(rest);
    if (line.starts_with('|') && number == unit_line + 1) {
      nulls = split_cells(line, '|');
    } else if (line.starts_with('|')) {
      barred += join(split_cells(line, '|'), "|");
    } else if (holds_no_cells(line)) {
      barred += line;
    } else {
      barred += barred_row(std::string(line), header, nulls, fmt::format("{}, line {}", origin, number));
    }
    barred += '\n';
    if (barred.size() > 2 * kMaxTextBytes) throw InputError("{} has too many cells for a table", origin);
  }
  return barred;
}

}  // namespace ringscan
