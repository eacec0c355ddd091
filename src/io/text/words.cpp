#include "io/text/words.hpp"

#include <fmt/ranges.h>
#include <unicode/uchar.h>
#include <unicode/utf8.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <cmath>
#include <utility>

#include "base/error.hpp"
#include "base/log.hpp"

namespace ringscan {
namespace {

constexpr std::size_t kLongestShown = 80;
constexpr std::size_t kLongestCompared = 64;

bool is_digit(char letter) {
  return letter >= '0' && letter <= '9';
}

bool is_control(char letter) {
  return static_cast<unsigned char>(letter) < 0x20 || letter == 0x7F;
}

/// Removes what follows a backslash from the front of `text`, and returns the character that it stands for.
/// Before anything but a known escape, the backslash stands for itself.
char take_escape(std::string_view& text) {
  constexpr std::string_view kNames = "\\\"nrt";
  constexpr std::string_view kLetters = "\\\"\n\r\t";
  if (const auto known = text.empty() ? std::string_view::npos : kNames.find(text[0]);
      known != std::string_view::npos) {
    text.remove_prefix(1);
    return kLetters[known];
  }
  unsigned code = 0;
  if (text.size() >= 3 && text[0] == 'x' &&
      std::from_chars(text.data() + 1, text.data() + 3, code, 16).ptr == text.data() + 3 && code != 0) {
    text.remove_prefix(3);
    return static_cast<char>(code);
  }
  return '\\';
}

/// Spells one character of a heading for `column_name`. A character that divides words becomes "_".
std::string_view spelt_in_name(UChar32 code, std::string_view character) {
  constexpr std::pair<UChar32, std::string_view> kSigns[] = {
      {U'\u00B0', "_deg"}, {U'\u00B5', "u"},      {U'\u03BC', "u"},   {U'\u00B2', "2"},
      {U'\u2113', "l"},    {U'\u221A', "_sqrt_"}, {U'\u00BD', "_1_2"}};
  for (const auto& [sign, spelling] : kSigns) {
    if (sign == code) return spelling;
  }
  if (code < 0) return character;
  constexpr std::uint32_t kDividers = U_GC_P_MASK | U_GC_Z_MASK | U_GC_SM_MASK | U_GC_CF_MASK;
  const bool divides = code < 0x80 ? std::isalnum(code) == 0 : (U_GET_GC_MASK(code) & kDividers) != 0;
  return divides ? "_" : character;
}

}  // namespace

std::string_view trim(std::string_view text) {
  constexpr std::array<std::string_view, 9> kSpaces = {" ",      "\t",     "\f",     "\v",    "\u00A0",
                                                       "\u202F", "\u200B", "\u3000", "\uFEFF"};
  const auto is_solid = [](char letter) { return letter > ' ' && letter < 0x7F; };
  for (std::size_t before = 0; before != text.size() && !text.empty();) {
    if (is_solid(text.front()) && is_solid(text.back())) break;
    before = text.size();
    for (const std::string_view space : kSpaces) {
      while (text.starts_with(space)) text.remove_prefix(space.size());
      while (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::string lower_case(std::string_view text) {
  std::string lowered(text);
  for (char& letter : lowered) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  return lowered;
}

std::string join(std::span<const std::string> words, std::string_view separator) {
  return fmt::format("{}", fmt::join(words, separator));
}

bool is_among(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::count(words, word) > 0;
}

std::string column_name(std::string_view heading) {
  std::string text = lower_case(trim(heading));
  const std::size_t digits = text.find_first_not_of("0123456789");
  if (digits != std::string::npos && digits > 0 && text[digits] == ':') text.erase(0, digits + 1);
  std::string name;
  for (std::size_t end = 0; end < text.size();) {
    const std::size_t start = end;
    UChar32 code = 0;
    U8_NEXT(text, end, text.size(), code);
    for (const char letter : spelt_in_name(code, std::string_view(text).substr(start, end - start))) {
      if (letter != '_' || (!name.empty() && name.back() != '_')) name += letter;
    }
  }
  if (name.ends_with('_')) name.pop_back();
  return name;
}

bool has_word(std::string_view name, std::initializer_list<std::string_view> words) {
  while (!name.empty()) {
    const std::string_view word = name.substr(0, name.find('_'));
    if (is_among(word, words)) return true;
    name.remove_prefix(std::min(name.size(), word.size() + 1));
  }
  return false;
}

std::string shown(std::string_view text) {
  std::size_t length = 0;
  while (length < std::min(text.size(), kLongestShown)) U8_FWD_1(text, length, text.size());
  std::string safe(text.substr(0, length));
  std::replace_if(safe.begin(), safe.end(), is_control, ' ');
  return fmt::format("'{}{}'", safe, text.size() > length ? "..." : "");
}

std::optional<double> parse_number(std::string_view text) {
  constexpr std::string_view kTypesetMinus = "\u2212";
  text = trim(text);
  double sign = 1;
  if (text.starts_with(kTypesetMinus) || text.starts_with('-')) {
    sign = -1;
    text.remove_prefix(text[0] == '-' ? 1 : kTypesetMinus.size());
  } else if (text.starts_with('+')) {
    text.remove_prefix(1);
  }
  if (text.empty() || !(is_digit(text[0]) || text[0] == '.' || text[0] == ',')) return std::nullopt;
  std::string plain(text);
  for (char& letter : plain) {
    if (letter == ',') letter = '.';
    if (letter == 'D' || letter == 'd') letter = 'e';
  }
  // Fortran drops the E of a three-digit exponent: 0.12345-100.
  if (plain.size() > 6 && plain[plain.size() - 4] == '-' && is_digit(plain[plain.size() - 5]) &&
      plain[1] == '.') {
    plain.insert(plain.size() - 4, 1, 'e');
  }
  double value = 0;
  const auto [end, error] = std::from_chars(plain.data(), plain.data() + plain.size(), value);
  if (error != std::errc() || end != plain.data() + plain.size() || !std::isfinite(value))
    return std::nullopt;
  return value == 0 ? 0 : sign * value;
}

bool may_be_thousands(std::string_view text, char mark) {
  text = trim(text);
  if (text.starts_with('-') || text.starts_with('+')) text.remove_prefix(1);
  return text.size() >= 5 && text.size() <= 7 && text[0] != '0' && text[text.size() - 4] == mark &&
         std::count_if(text.begin(), text.end(), is_digit) + 1 == std::ssize(text);
}

std::optional<bool> parse_boolean(std::string_view text) {
  const std::string word = lower_case(trim(text));
  if (word == "true" || word == "yes" || word == "on" || word == "1") return true;
  if (word == "false" || word == "no" || word == "off" || word == "0") return false;
  return std::nullopt;
}

int edit_distance(std::string_view a, std::string_view b) {
  a = a.substr(0, kLongestCompared);
  b = b.substr(0, kLongestCompared);
  // Entry (i, j) is the distance between the first i letters of a and the first j of b. Only the last three
  // rows are needed, so row i is kept at i % 3.
  std::array<std::array<int, kLongestCompared + 1>, 3> rows{};
  for (std::size_t i = 0; i <= a.size(); ++i) {
    auto& row = rows[i % 3];
    const auto& above = rows[(i + 2) % 3];
    for (std::size_t j = 0; j <= b.size(); ++j) {
      if (i == 0 || j == 0) {
        row[j] = static_cast<int>(i + j);
        continue;
      }
      row[j] = std::min({above[j] + 1, row[j - 1] + 1, above[j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1)});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
        row[j] = std::min(row[j], rows[(i + 1) % 3][j - 2] + 1);
      }
    }
  }
  return rows[a.size() % 3][b.size()];
}

std::string nearest_word(std::string_view word, std::span<const std::string> candidates) {
  const std::string lowered = lower_case(word);
  const auto distance = [&](const std::string& other) { return edit_distance(lowered, lower_case(other)); };
  const auto nearest = std::ranges::min_element(candidates, {}, distance);
  return nearest == candidates.end() ? "" : *nearest;
}

std::optional<std::string> take_quoted(std::string_view& text) {
  constexpr std::array<std::pair<std::string_view, std::string_view>, 4> kQuotes = {
      {{"\"", "\""}, {"'", "'"}, {"\u201C", "\u201D"}, {"\u2018", "\u2019"}}};
  for (const auto& [opening, closing] : kQuotes) {
    if (!text.starts_with(opening)) continue;
    std::string inside;
    std::string_view rest = text.substr(opening.size());
    while (!rest.starts_with(closing)) {
      if (rest.empty()) throw InputError("the quote in {} is not closed", shown(text));
      const char letter = rest[0];
      rest.remove_prefix(1);
      inside += letter == '\\' && opening == "\"" ? take_escape(rest) : letter;
    }
    text = rest.substr(closing.size());
    return inside;
  }
  return std::nullopt;
}

std::string quote_if_needed(std::string_view text) {
  const auto is_plain = [](char letter) {
    return (letter > 0 && std::isalnum(letter) != 0) ||
           std::string_view("_-+./*?").find(letter) != std::string_view::npos;
  };
  if (std::all_of(text.begin(), text.end(), is_plain)) return std::string(text);
  const bool is_printable = printable(text) == text;
  std::string quoted = "\"";
  for (const char letter : text) {
    const auto byte = static_cast<unsigned char>(letter);
    if (letter == '"' || letter == '\\') quoted += '\\';
    const bool needs_escape = is_control(letter) || (byte >= 0x80 && !is_printable);
    quoted += needs_escape ? fmt::format("\\x{:02x}", byte) : std::string(1, letter);
  }
  return quoted + '"';
}

std::vector<std::string> split_list(std::string_view text, std::string_view separators) {
  std::vector<std::string> items;
  while (!(text = trim(text)).empty()) {
    std::optional<std::string> item = take_quoted(text);
    if (!item) {
      const std::size_t length = std::min(text.find_first_of(separators), text.size());
      item = trim(text.substr(0, length));
      text.remove_prefix(std::min(length + 1, text.size()));
    }
    if (!item->empty()) items.push_back(std::move(*item));
  }
  return items;
}

std::vector<std::string> split_names(std::string_view text) {
  std::vector<std::string> names;
  for (const std::string& item : split_list(text)) {
    for (std::string_view rest = item; !rest.empty();) {
      const std::string_view name = rest.substr(0, rest.find(','));
      if (!trim(name).empty()) names.emplace_back(trim(name));
      rest.remove_prefix(std::min(rest.size(), name.size() + 1));
    }
  }
  return names;
}

std::string list_text(std::span<const std::string> items) {
  std::vector<std::string> quoted;
  for (const std::string& item : items) quoted.push_back(quote_if_needed(item));
  return join(quoted);
}

}  // namespace ringscan
