#include "io/text/unit_row.hpp"

#include <algorithm>

#include "io/text/cells.hpp"
#include "io/text/column_unit.hpp"
#include "io/text/temperature_unit.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

using Words = std::vector<std::string>;

bool is_unit_text(const std::string& cell) {
  const SpectrumUnit power = find_spectrum_unit(cell);
  return parse_column_unit(cell) || (power.kelvin && !power.has_other_words);
}

/// Splits a row at its blanks, but keeps "uK sqrt(s)" and whatever is in brackets in one piece.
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

/// Returns the positions in `line` at which each of its words starts and ends.
std::vector<std::pair<std::size_t, std::size_t>> word_spans(std::string_view line, const Words& words) {
  std::vector<std::pair<std::size_t, std::size_t>> spans;
  for (const std::string& word : words) {
    const std::size_t start = std::min(line.find(word, spans.empty() ? 0 : spans.back().second), line.size());
    spans.emplace_back(start, start + word.size());
  }
  return spans;
}

/// Matches fewer units than columns: to the columns that can have a unit if their number agrees, and
/// otherwise to the headings straight above them. Returns nothing if neither works.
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

}  // namespace

std::optional<Words> as_unit_row(std::string_view line, std::string_view header, char delimiter,
                                 const Words& names, const TextTable::KnownColumn& is_known) {
  const bool commented = is_comment(line);
  const std::string_view text = without_comment_mark(line);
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

  // A detector may be named like a unit, so only the cells where numbers are due can show a row of units.
  const bool aligned = cells.size() == names.size();
  bool has_unit = false;
  for (std::size_t column = 0; column < cells.size(); ++column) {
    const std::string& cell = cells[column];
    if (aligned && (!is_known(names[column]) || is_label_column(names[column]))) continue;
    if (commented && !is_unit_text(cell)) return std::nullopt;
    const bool bracketed = cell.starts_with('[') || cell.starts_with('(');
    const bool is_filler = is_empty_cell(cell) || cell.find_first_not_of("-=:1,;|") == std::string::npos;
    has_unit = has_unit || bracketed || (is_unit_text(cell) && !is_filler);
  }
  if (!has_unit) return std::nullopt;
  return aligned ? cells : spread_units(cells, line, header, names);
}

}  // namespace ringscan
