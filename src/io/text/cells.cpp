#include "io/text/cells.hpp"

#include <algorithm>
#include <array>
#include <boost/tokenizer.hpp>

#include "io/text/words.hpp"

namespace ringscan {
namespace {

/// Boost needs an escape character. A backslash is ordinary in a cell, but decoded text never holds this.
constexpr char kEscape = '\x01';

/// A spreadsheet writes these into a cell whose formula has failed, and they must not pass for comments.
bool starts_with_error_cell(std::string_view text) {
  constexpr std::array<std::string_view, 7> kErrors = {"#N/A",   "#DIV/0!", "#VALUE!", "#REF!",
                                                       "#NAME?", "#NUM!",   "#NULL!"};
  return std::ranges::any_of(kErrors, [text](std::string_view error) { return text.starts_with(error); });
}

/// Does what Boost's separator cannot: it cuts off a trailing comment, makes one delimiter of a run of
/// blanks, and turns CSV's doubled quote into an escaped one.
std::string for_tokenizer(std::string_view line, char delimiter) {
  std::string plain;
  bool quoted = false;
  std::size_t opening = 0;
  for (char previous = ' '; !line.empty(); previous = line[0], line.remove_prefix(1)) {
    const bool is_blank = line[0] == ' ' || line[0] == '\t';
    const bool after_blank = previous == ' ' || previous == '\t';
    if (line[0] == kEscape) continue;
    if (quoted && line.starts_with("\"\"")) {
      plain += kEscape;
      line.remove_prefix(1);
    } else if (line[0] == '"') {
      quoted = !quoted;
      opening = plain.size();
    } else if (!quoted) {
      if (line[0] == '#' && (after_blank || previous == delimiter) && !starts_with_error_cell(line)) break;
      if (delimiter == ' ' && is_blank && after_blank) continue;
    }
    plain += delimiter == ' ' && is_blank ? ' ' : line[0];
  }
  if (delimiter == ' ' && plain.ends_with(' ')) plain.pop_back();
  // A quote that is never closed is an ordinary sign, as for seconds of arc.
  if (quoted) plain.insert(opening, 1, kEscape);
  return plain;
}

}  // namespace

std::vector<std::string> split_cells(std::string_view line, char delimiter) {
  const std::string plain = for_tokenizer(line, delimiter);
  std::vector<std::string> cells;
  for (const std::string& token :
       boost::tokenizer(plain, boost::escaped_list_separator<char>(kEscape, delimiter, '"'))) {
    const std::string_view cell = trim(token);
    const bool in_single_quotes = cell.size() > 2 && cell.starts_with('\'') && cell.ends_with('\'');
    cells.emplace_back(in_single_quotes ? cell.substr(1, cell.size() - 2) : cell);
    if (cells.size() > kMaxColumns) break;
  }
  return cells;
}

bool is_comment(std::string_view line) {
  line = trim(line);
  if (line.starts_with("\"#")) line.remove_prefix(1);  // A spreadsheet quotes a comment that has a comma.
  if (line.empty() || starts_with_error_cell(line)) return false;
  return line.starts_with("//") || line.starts_with("```") || is_among(line.substr(0, 1), {"#", "%", "!"});
}

std::string_view without_comment_mark(std::string_view line) {
  if (!is_comment(line)) return line;
  line = trim(line);
  return line.substr(std::min(line.find_first_not_of("#%!/ \t"), line.size()));
}

bool holds_no_cells(std::string_view line) {
  return is_comment(line) || trim(line).find_first_not_of(" \t,;|\"-=+") == std::string_view::npos;
}

bool is_empty_cell(std::string_view cell) {
  return is_among(lower_case(cell), {"", "-", "na", "n/a"});
}

bool is_label_column(std::string_view name) {
  return name == "name" || name == "detector";
}

}  // namespace ringscan
