#include "io/text/table_layout.hpp"

#include <algorithm>
#include <array>
#include <optional>
#include <span>
#include <tuple>

#include "base/error.hpp"
#include "base/log.hpp"
#include "io/text/decode.hpp"
#include "io/text/temperature_unit.hpp"
#include "io/text/unit_row.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

/// In order of preference: a line with semicolons or tabs may also hold decimal commas.
constexpr std::string_view kDelimiters = ";\t,| ";
constexpr std::string_view kCommentMarks = "#%!";
constexpr std::size_t kLinesSearched = 1000;

using Lines = std::span<const std::string_view>;

/// A cell in which a spreadsheet's formula failed. It must not pass for a comment.
bool starts_with_error_cell(std::string_view text) {
  constexpr std::array<std::string_view, 7> kErrors = {"#N/A",   "#DIV/0!", "#VALUE!", "#REF!",
                                                       "#NAME?", "#NUM!",   "#NULL!"};
  return std::any_of(kErrors.begin(), kErrors.end(), [text](auto error) { return text.starts_with(error); });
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

std::vector<std::string> filled_cells(std::string_view line, char delimiter) {
  std::vector<std::string> cells = split_cells(line, delimiter);
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
  return cells;
}

bool is_number(std::string_view cell) {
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

/// The delimiter that gives the row as many cells as the header has.
std::optional<char> fitting_delimiter(std::string_view row, std::size_t columns, char of_header) {
  const std::optional<char> numeric = numeric_delimiter(row);
  const bool is_divided = numeric && filled_cells(row, *numeric).size() > 1;
  for (const char delimiter : of_header + std::string(kDelimiters)) {
    const std::vector<std::string> cells = filled_cells(row, delimiter);
    // Blanks must not win over the commas of "1, 2", nor a semicolon that is not there over anything.
    const auto is_clean = [](const std::string& cell) { return is_number(cell) && !cell.ends_with(','); };
    if (is_divided && !std::all_of(cells.begin(), cells.end(), is_clean)) continue;
    if (cells.size() <= columns && split_cells(row, delimiter).size() >= columns) return delimiter;
  }
  return std::nullopt;
}

/// The longest run of known names, as in the comment "columns: latitude longitude in degrees".
std::vector<std::string> known_run(const std::vector<std::string>& names,
                                   const TextTable::KnownColumn& is_known) {
  std::vector<std::string> longest;
  for (auto start = names.begin(); (start = std::find_if(start, names.end(), is_known)) != names.end();) {
    const auto end = std::find_if_not(start, names.end(), is_known);
    if (end - start > std::ssize(longest)) longest.assign(start, end);
    start = end;
  }
  return longest;
}

bool is_prose(std::string_view line) {
  constexpr std::array<std::string_view, 8> kLinks = {" the ", " of ",   " for ", " from ",
                                                      " and ", " with ", " by ",  " in "};
  const std::string lowered = lower_case(line);
  return std::any_of(kLinks.begin(), kLinks.end(),
                     [&](auto link) { return lowered.find(link) != std::string::npos; });
}

/// Whether the row under a lone heading holds values too. "horn 1" is a name, unless a sentence ends above.
bool has_further_values(std::string_view row, std::string_view heading) {
  const bool ends_sentence = heading.find_first_of(".,:") != std::string_view::npos;
  return std::ranges::any_of(kDelimiters, [&](char delimiter) {
    const std::vector<std::string> cells = filled_cells(row, delimiter);
    if (cells.size() < 2 || (delimiter == ',' && is_number(row))) return false;
    const auto numbers = std::count_if(cells.begin() + 1, cells.end(), is_number);
    const bool is_serial = delimiter == ' ' && numbers == 1 &&
                           row.find_first_of(".,") == std::string_view::npos &&
                           trim(row).starts_with(join(cells, " "));
    return numbers > 0 && (ends_sentence || !is_serial);
  });
}

/// Whether each row starts with a name that has no heading: quoted, as R writes it, or counting the rows.
bool has_row_names(std::string_view header, Lines rows, char delimiter,
                   const std::vector<std::string>& names) {
  const auto label = std::ranges::find_if(names, is_label_column) - names.begin();
  const bool has_label = label < std::ssize(names);
  bool quoted = trim(header).starts_with('"');
  bool counting = is_blank(delimiter);
  double first = 0;
  int count = 0;
  for (const std::string_view row : rows) {
    if (holds_no_cells(row)) continue;
    const std::vector<std::string> cells = filled_cells(row, delimiter);
    if (cells.size() != names.size() + 1) return false;
    const double number = parse_number(cells[0]).value_or(-1);
    if (count == 0) first = number == 1 ? 1 : 0;
    // Under a heading for names, words in the first cell or numbers in the next mean a missing heading.
    if (has_label && (number < 0 || is_number(cells[label + 1]))) return false;
    quoted = quoted && trim(row).starts_with('"');
    counting = counting && number == first + count;
    ++count;
  }
  return (quoted && count > 0) || (counting && count > (has_label ? 0 : 2));
}

struct Header {
  TableLayout layout;
  /// Higher is better: plainly a header and no comment, the known names, and minus all names.
  std::tuple<bool, std::ptrdiff_t, std::ptrdiff_t> score;
  char delimiter = ' ';  ///< Of the header and its units; the rows may have another.
  std::optional<std::size_t> unit_line;
  bool named_rows = false;
};

/// Line `index` as a header split at `delimiter`, if it can be one.
std::optional<Header> as_header(Lines lines, std::size_t index, char delimiter,
                                const TextTable::KnownColumn& is_known) {
  const bool commented = is_comment(lines[index]);
  const std::string_view line = commented ? without_comment_mark(lines[index]) : lines[index];
  std::vector<std::string> names = heading_names(line, delimiter);
  std::ptrdiff_t known = std::count_if(names.begin(), names.end(), is_known);
  if (known == 0 || (line.starts_with(',') && delimiter != ',')) return std::nullopt;

  Header header;
  header.delimiter = delimiter;
  std::size_t below = index + 1;
  for (; below < lines.size(); ++below) {
    const bool may_hold_units = !header.unit_line && (below == index + 1 || !holds_no_cells(lines[below]));
    if (may_hold_units && as_unit_row(lines[below], lines[index], delimiter, names, is_known)) {
      header.unit_line = below;
    } else if (!holds_no_cells(lines[below])) {
      break;
    }
  }
  const std::string_view row = below < lines.size() ? lines[below] : "";
  if (names.size() == 1 && has_further_values(row, line) &&
      !has_row_names(line, lines.subspan(below), ' ', names))
    return std::nullopt;

  std::optional<char> fitting = fitting_delimiter(row, names.size(), delimiter);
  const bool is_sentence = delimiter == ' ' && is_prose(line);
  if (commented && (!fitting || is_sentence) && known < std::ssize(names)) {
    names = known_run(names, is_known);
    known = std::ssize(names);
    fitting = fitting_delimiter(row, names.size(), delimiter);
    if (!fitting || known < 2) return std::nullopt;
  }
  const bool named_rows =
      !commented && has_row_names(line, lines.subspan(below), names.size() == 1 ? ' ' : delimiter, names);
  if (named_rows) fitting = names.size() == 1 ? ' ' : delimiter;
  const bool mostly_known = 2 * known > std::ssize(names);
  const bool convincing =
      commented ? (known > 1 ? 2 * known >= std::ssize(names) : mostly_known && (fitting || row.empty()))
                : fitting || (mostly_known && (known > 1 || row.empty()));
  if (!convincing) return std::nullopt;
  header.score = {!commented && (mostly_known || known > 1), known, -std::ssize(names)};
  header.layout = {std::move(names), fitting.value_or(delimiter), static_cast<int>(index + 1), {}};
  header.named_rows = named_rows;
  return header;
}

/// The line above the numbers that names the most known columns. Of equal comments, the last.
std::optional<Header> find_header(Lines lines, const TextTable::KnownColumn& is_known) {
  std::optional<Header> best;
  for (std::size_t i = 0; i < lines.size(); ++i) {
    const bool commented = is_comment(lines[i]);
    if (!commented && numeric_delimiter(lines[i])) break;
    bool wins_ties = commented;
    for (const char delimiter : kDelimiters) {
      std::optional<Header> header = as_header(lines, i, delimiter, is_known);
      if (!header || (best && (header->score < best->score || (header->score == best->score && !wins_ties))))
        continue;
      best = std::move(header);
      wins_ties = false;
    }
  }
  return best;
}

/// Adds what lies under the header: the row of units, and the column of row names.
TableLayout completed(const Header& header, Lines lines, const std::string& origin,
                      const TextTable::KnownColumn& is_known) {
  TableLayout layout = header.layout;
  const std::string_view heading = lines[layout.lines_before_data - 1];
  if (header.unit_line) {
    const std::string_view line = lines[*header.unit_line];
    layout.units =
        as_unit_row(line, heading, header.delimiter, layout.names, is_known).value_or(layout.units);
    layout.lines_before_data = static_cast<int>(*header.unit_line + 1);
    const std::string unclear = fmt::format(
        "{}, line {}: it is not clear which column each unit belongs to; write - where there is none", origin,
        layout.lines_before_data);
    if (layout.units.empty() && !is_comment(line)) throw InputError("{}", unclear);
    // A spectrum takes its unit from any comment.
    if (layout.units.empty() && !find_spectrum_unit(line).kelvin) log_warning(unclear);
  }
  if (header.named_rows) {
    if (!trim(heading).starts_with('"'))
      log_warning(fmt::format("{}: the first column has no heading, and is taken to count the rows", origin));
    layout.names.emplace(layout.names.begin());
    if (!layout.units.empty()) layout.units.emplace(layout.units.begin());
  }
  return layout;
}

/// Without a header, the data start at the first row of numbers.
TableLayout find_numbers(Lines lines, const std::string& origin) {
  std::optional<std::size_t> title;
  for (std::size_t i = 0; i < lines.size(); ++i) {
    if (holds_no_cells(lines[i])) continue;
    const std::optional<char> delimiter = numeric_delimiter(lines[i]);
    if (!delimiter) {
      title = i;
      if (is_number(trim(lines[i]).substr(0, trim(lines[i]).find_first_of(kDelimiters)))) break;
      continue;
    }
    // A line shaped like the rows is a header that we do not know, or a damaged row, but no title.
    if (title && (*delimiter != ' ' || !is_prose(lines[*title])) &&
        filled_cells(lines[*title], *delimiter).size() == filled_cells(lines[i], *delimiter).size()) {
      break;
    }
    return {{}, *delimiter, static_cast<int>(i), {}};
  }
  if (!title) throw InputError("{} has no rows", origin);
  throw InputError(
      "{}, line {}: {} is neither a header with known column names nor a row of numbers; "
      "start it with # if it is a title",
      origin, *title + 1, shown(trim(lines[*title])));
}

}  // namespace

std::vector<std::string> split_cells(std::string_view line, char delimiter) {
  const auto divides = [delimiter](char letter) {
    return delimiter == ' ' ? is_blank(letter) : letter == delimiter;
  };
  const auto at_comment = [&](bool after_blank) {
    return line.starts_with('#') ? after_blank && !starts_with_error_cell(line)
                                 : after_blank && delimiter != ';' && line.starts_with(';');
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

bool is_comment(std::string_view line) {
  line = trim(line);
  if (line.starts_with("\"#")) line.remove_prefix(1);  // A spreadsheet quotes a comment that has a comma.
  if (line.empty() || starts_with_error_cell(line)) return false;
  return line.starts_with("//") || line.starts_with("```") ||
         kCommentMarks.find(line[0]) != std::string_view::npos;
}

std::string_view without_comment_mark(std::string_view line) {
  line = trim(line);
  return line.substr(std::min(line.find_first_not_of("#%!/ \t"), line.size()));
}

bool holds_no_cells(std::string_view line) {
  return is_comment(line) || trim(line).find_first_not_of(" \t,;|\"-=+") == std::string_view::npos;
}

TableLayout find_table_layout(std::string_view text, const std::string& origin,
                              const TextTable::KnownColumn& is_known) {
  std::vector<std::string_view> lines;
  for (std::string_view rest = text; !rest.empty() && lines.size() < kLinesSearched;)
    lines.push_back(take_line(rest));
  const std::optional<Header> header = find_header(lines, is_known);
  if (!header) return find_numbers(lines, origin);
  TableLayout layout = completed(*header, lines, origin, is_known);
  if (layout.units.empty()) layout.units = ecsv_units(text, layout.names);
  return layout;
}

}  // namespace ringscan
