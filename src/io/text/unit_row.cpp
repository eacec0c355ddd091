#include "io/text/unit_row.hpp"

#include <algorithm>

#include "base/error.hpp"
#include "io/text/column_unit.hpp"
#include "io/text/decode.hpp"
#include "io/text/table_layout.hpp"
#include "io/text/temperature_unit.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

using Words = std::vector<std::string>;

bool is_unit_text(const std::string& cell) {
  const SpectrumUnit power = find_spectrum_unit(cell);
  return parse_column_unit(cell) || (power.kelvin && !power.has_other_words);
}

/// Cells of a row that blanks divide, with "uK sqrt(s)" and whatever is in brackets kept whole.
Words unit_words(std::string_view line) {
  Words words;
  for (const std::string& word : split_cells(line, ' ')) {
    const auto continues = [&word](const std::string& last) {
      const auto count = [&last](char mark) { return std::ranges::count(last, mark); };
      return count('(') + count('[') > count(')') + count(']') ||
             (!parse_column_unit(last) && !parse_column_unit(word) &&
              parse_column_unit(fmt::format("{} {}", last, word)));
    };
    if (!words.empty() && continues(words.back())) {
      words.back() += ' ' + word;
    } else {
      words.push_back(word);
    }
  }
  return words;
}

/// Where each word starts and ends in its line.
std::vector<std::pair<std::size_t, std::size_t>> word_spans(std::string_view line, const Words& words) {
  std::vector<std::pair<std::size_t, std::size_t>> spans;
  for (const std::string& word : words) {
    const std::size_t start = std::min(line.find(word, spans.empty() ? 0 : spans.back().second), line.size());
    spans.emplace_back(start, start + word.size());
  }
  return spans;
}

/// Fewer words than columns belong to those that can have a unit, or else to the headings above them.
Words spread_units(const Words& words, std::string_view line, std::string_view header, const Words& names) {
  Words units(names.size());
  const auto is_measured = [](const std::string& name) {
    return !is_label_column(name) &&
           !is_among(name, {"", "l", "ell", "ring", "index", "slope", "efficiency"});
  };
  if (std::ranges::count_if(names, is_measured) == std::ssize(words)) {
    for (std::size_t column = 0, next = 0; column < names.size(); ++column) {
      if (is_measured(names[column])) units[column] = words[next++];
    }
    return units;
  }
  const auto headings = word_spans(header, split_cells(without_comment_mark(header), ' '));
  if (headings.size() != names.size() || line.find('\t') != std::string_view::npos) return {};
  const auto spans = word_spans(line, words);
  for (std::size_t word = 0; word < words.size(); ++word) {
    const auto is_above = [&](const auto& heading) {
      return heading.first < spans[word].second && spans[word].first < heading.second;
    };
    if (std::ranges::count_if(headings, is_above) != 1) return {};
    const auto column = std::ranges::find_if(headings, is_above) - headings.begin();
    if (!units[column].empty() || !is_measured(names[column])) return {};
    units[column] = words[word];
  }
  return units;
}

/// The value of `key` in a line of YAML, such as "- {name: theta, unit: rad}".
std::optional<std::string> yaml_value(std::string_view line, const std::string& key) {
  for (const char* before : {" ", "{"}) {
    const std::size_t at = line.find(before + key + ": ");
    if (at == std::string_view::npos) continue;
    line.remove_prefix(at + key.size() + 3);
    return split_cells(line.substr(0, line.find('}')), ',').front();
  }
  return std::nullopt;
}

bool is_ipac_type_row(std::string_view line) {
  const auto is_type = [](const std::string& cell) {
    return is_among(lower_case(cell), {"", "char", "c", "int", "i", "long", "l", "double", "d", "float", "f",
                                       "real", "r", "date"});
  };
  return line.starts_with('|') && !holds_no_cells(line) &&
         std::ranges::all_of(split_cells(line, '|'), is_type);
}

/// A row cut where `header` has its bars, less the cells that `nulls` marks as missing.
std::string barred_row(std::string row, std::string_view header, const Words& nulls,
                       const std::string& place) {
  row.resize(std::max(row.size(), header.size()), ' ');
  for (std::size_t at = 0; at < header.size(); ++at) {
    if (header[at] != '|') continue;
    if (row[at] != ' ') throw InputError("{}: a value lies under a | of the header", place);
    row[at] = '|';
  }
  Words cells = split_cells(row, '|');
  for (std::size_t column = 0; column < std::min(cells.size(), nulls.size()); ++column) {
    if (cells[column] == nulls[column]) cells[column].clear();
  }
  return join(cells, "|");
}

}  // namespace

bool is_label_column(std::string_view name) {
  return name == "name" || name == "detector";
}

std::optional<Words> as_unit_row(std::string_view line, std::string_view header, char delimiter,
                                 const Words& names, const TextTable::KnownColumn& is_known) {
  const bool commented = is_comment(line);
  const std::string_view text = commented ? without_comment_mark(line) : line;
  Words cells = delimiter == ' ' ? unit_words(text) : split_cells(text, delimiter);
  if (std::ranges::any_of(cells, [](const std::string& cell) { return cell != "1" && parse_number(cell); }))
    return std::nullopt;
  if (delimiter == '\t' && cells.size() != names.size()) cells = unit_words(text);
  const bool by_blanks = delimiter == ' ' || delimiter == '\t';
  if (by_blanks && !cells.empty() && is_among(column_name(cells[0]), {"in", "unit", "units"})) {
    cells[0].clear();
    if (cells.size() != names.size() || commented) cells.erase(cells.begin());
  }
  while (cells.size() > names.size() && cells.back().empty()) cells.pop_back();
  if (!by_blanks && !commented && cells.size() < names.size()) cells.resize(names.size());

  // Only a cell where a number is due can tell units from data.
  const bool aligned = cells.size() == names.size();
  bool has_unit = false;
  for (std::size_t column = 0; column < cells.size(); ++column) {
    const std::string& cell = cells[column];
    if (aligned && (!is_known(names[column]) || is_label_column(names[column]))) continue;
    if (commented && !is_unit_text(cell)) return std::nullopt;
    const bool bracketed = cell.starts_with('[') || cell.starts_with('(');
    const bool is_filler = is_empty_cell(cell) || cell.find_first_not_of("-=:1") == std::string::npos;
    has_unit = has_unit || bracketed || (is_unit_text(cell) && !is_filler);
  }
  if (!has_unit) return std::nullopt;
  return aligned ? cells : spread_units(cells, line, header, names);
}

Words ecsv_units(std::string_view text, const Words& names) {
  if (!text.starts_with("# %ECSV")) return {};
  Words units(names.size());
  std::size_t column = names.size();
  while (text.starts_with('#') && !text.starts_with("# meta:")) {
    const std::string_view line = take_line(text);
    if (line.starts_with("# - "))
      column = std::ranges::find(names, column_name(yaml_value(line, "name").value_or(""))) - names.begin();
    if (column < names.size() && units[column].empty()) units[column] = yaml_value(line, "unit").value_or("");
  }
  return units;
}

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
  Words nulls = split_cells(header, '|');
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
