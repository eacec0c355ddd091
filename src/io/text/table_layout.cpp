#include "io/text/table_layout.hpp"

#include <algorithm>
#include <optional>
#include <span>
#include <tuple>

#include "core/error.hpp"
#include "io/text/decode.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

/// In order of preference: a line with semicolons or tabs may also hold decimal commas.
constexpr std::string_view kDelimiters = ";\t,| ";
constexpr std::string_view kCommentMarks = "#%!";
constexpr std::size_t kLinesSearched = 1000;

using Lines = std::span<const std::string_view>;

bool is_comment(std::string_view line) {
  line = trim(line);
  if (line.starts_with("\"#")) return true;  // A spreadsheet quotes a comment that has a comma.
  return line.starts_with("//") || (!line.empty() && kCommentMarks.find(line[0]) != std::string_view::npos);
}

bool is_blank(char letter) {
  return letter == ' ' || letter == '\t';
}

/// Removes a quoted part, in which a doubled quote stands for itself, from the front of `line`.
std::optional<std::string> take_quoted_cell(std::string_view& line) {
  if (!line.starts_with('"') && !line.starts_with('\'')) return std::nullopt;
  std::string cell;
  for (std::size_t i = 1; i < line.size(); ++i) {
    if (line[i] == line[0] && (++i == line.size() || line[i] != line[0])) {
      line.remove_prefix(i);
      return cell;
    }
    cell += line[i];
  }
  return std::nullopt;
}

std::string_view without_comment_mark(std::string_view line) {
  line = trim(line);
  return line.substr(std::min(line.find_first_not_of("#%!/ \t"), line.size()));
}

std::vector<std::string> filled_cells(std::string_view line, char delimiter) {
  std::vector<std::string> cells = split_cells(line, delimiter);
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
  return cells;
}

bool is_number(const std::string& cell) {
  return parse_number(cell).has_value();
}

/// The delimiter with which the line is a row of numbers.
std::optional<char> numeric_delimiter(std::string_view line) {
  for (const std::size_t fewest : {2, 1}) {
    for (const char delimiter : kDelimiters) {
      const auto cells = filled_cells(line, delimiter);
      if (cells.size() >= fewest && std::all_of(cells.begin(), cells.end(), is_number)) return delimiter;
    }
  }
  return std::nullopt;
}

std::vector<std::string> heading_names(std::string_view line, char delimiter) {
  std::vector<std::string> names;
  for (const std::string& cell : filled_cells(line, delimiter)) {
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

/// The delimiter that gives the first row of `lines` as many cells as the header has.
std::optional<char> fitting_delimiter(Lines lines, std::size_t columns, char of_header) {
  const auto row = std::find_if_not(lines.begin(), lines.end(), holds_no_cells);
  if (row == lines.end()) return std::nullopt;
  for (const char delimiter : of_header + std::string(kDelimiters)) {
    if (filled_cells(*row, delimiter).size() <= columns && split_cells(*row, delimiter).size() >= columns) {
      // Blanks must not win over the commas of "1, 2".
      return delimiter == ' ' && columns > 1 ? numeric_delimiter(*row).value_or(' ') : delimiter;
    }
  }
  return std::nullopt;
}

/// The line above the numbers that names the most known columns.
std::optional<TableLayout> find_header(Lines lines, const TextTable::KnownColumn& is_known) {
  std::optional<TableLayout> best;
  std::tuple<bool, std::ptrdiff_t, std::ptrdiff_t> best_score;
  for (std::size_t i = 0; i < lines.size(); ++i) {
    const bool commented = is_comment(lines[i]);
    if (!commented && numeric_delimiter(lines[i])) break;
    for (const char delimiter : kDelimiters) {
      auto names = heading_names(commented ? without_comment_mark(lines[i]) : lines[i], delimiter);
      const auto known = std::count_if(names.begin(), names.end(), is_known);
      if (known == 0) continue;
      const auto fitting = fitting_delimiter(lines.subspan(i + 1), names.size(), delimiter);
      const bool mostly_known = 2 * known > std::ssize(names);
      const bool all_known = known == std::ssize(names);
      if (commented ? !(all_known || (fitting && 2 * known >= std::ssize(names)))
                    : !(fitting || mostly_known)) {
        continue;
      }
      // Among comments the one nearest to the data wins a tie, among other lines the first.
      const std::tuple score{!commented && (mostly_known || known > 1), known, -std::ssize(names)};
      if (best && (score < best_score || (score == best_score && !(commented && fitting)))) continue;
      if (best && score == best_score && best->lines_before_data == static_cast<int>(i + 1)) continue;
      best = TableLayout{std::move(names), fitting.value_or(delimiter), static_cast<int>(i + 1)};
      best_score = score;
    }
  }
  return best;
}

/// Without a header, the data start at the first row of numbers.
TableLayout find_numbers(Lines lines, const std::string& origin) {
  std::optional<std::size_t> title;
  for (std::size_t i = 0; i < lines.size(); ++i) {
    if (holds_no_cells(lines[i])) continue;
    const std::optional<char> delimiter = numeric_delimiter(lines[i]);
    if (!delimiter) {
      title = i;
      if (is_number(std::string(trim(lines[i]).substr(0, trim(lines[i]).find_first_of(kDelimiters))))) break;
      continue;
    }
    // A line shaped like the rows is a header that we do not know, or a damaged row, but no title.
    if (title &&
        filled_cells(lines[*title], *delimiter).size() == filled_cells(lines[i], *delimiter).size()) {
      break;
    }
    return {{}, *delimiter, static_cast<int>(i)};
  }
  if (!title) throw InputError("{} has no rows", origin);
  throw InputError("{}, line {}: {} is neither a header with known column names nor a row of numbers", origin,
                   *title + 1, shown(trim(lines[*title])));
}

}  // namespace

std::vector<std::string> split_cells(std::string_view line, char delimiter) {
  const auto divides = [delimiter](char letter) {
    return delimiter == ' ' ? is_blank(letter) : letter == delimiter;
  };
  const auto at_comment = [&](bool after_blank) {
    return line.starts_with('#') ? after_blank : after_blank && delimiter != ';' && line.starts_with(';');
  };
  std::vector<std::string> cells;
  while (cells.size() <= TextTable::kMaxColumns) {
    while (!line.empty() && is_blank(line[0]) && (delimiter != '\t' || line[0] == ' ')) line.remove_prefix(1);
    if (delimiter == ' ' && (line.empty() || at_comment(true))) break;
    std::string cell = take_quoted_cell(line).value_or("");
    for (bool after_blank = true; !line.empty() && !divides(line[0]); line.remove_prefix(1)) {
      if (at_comment(after_blank)) {
        line = {};
        break;
      }
      after_blank = is_blank(line[0]);
      cell += line[0];
    }
    cells.emplace_back(trim(cell));
    if (line.empty()) break;
    line.remove_prefix(1);
  }
  return cells;
}

bool holds_no_cells(std::string_view line) {
  return is_comment(line) || trim(line).find_first_not_of(" \t,;|\"-=+") == std::string_view::npos;
}

TableLayout find_table_layout(std::string_view text, const std::string& origin,
                              const TextTable::KnownColumn& is_known) {
  std::vector<std::string_view> lines;
  while (!text.empty() && lines.size() < kLinesSearched) lines.push_back(take_line(text));
  if (auto layout = find_header(lines, is_known)) return std::move(*layout);
  return find_numbers(lines, origin);
}

}  // namespace ringscan
