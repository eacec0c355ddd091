#include "io/text/temperature_unit.hpp"

#include <algorithm>
#include <initializer_list>
#include <string>

#include "io/text/words.hpp"

namespace ringscan {
namespace {

/// Removes the first of `words` that `text` starts with, and any "_" after it. Tells whether there was one.
bool take_any(std::string_view& text, std::initializer_list<std::string_view> words) {
  const auto* word =
      std::find_if(words.begin(), words.end(), [&](auto known) { return text.starts_with(known); });
  if (word == words.end()) return false;
  text.remove_prefix(word->size());
  while (text.starts_with('_')) text.remove_prefix(1);
  return true;
}

/// Removes a unit such as "uk_cmb" from the front of words that `column_name` has joined.
std::optional<TemperatureUnit> take_temperature(std::string_view& text) {
  TemperatureUnit unit;
  if (take_any(text, {"micro", "mu", "u"})) {
    unit.kelvin = 1e-6;
  } else if (take_any(text, {"milli", "m"})) {
    unit.kelvin = 1e-3;
  } else if (take_any(text, {"nano", "n"})) {
    unit.kelvin = 1e-9;
  }
  if (!take_any(text, {"kelvins", "kelvin", "k"})) return std::nullopt;
  take_any(text, {"mathrm", "rm"});
  if (take_any(text, {"cmb", "thermodynamic", "thermo"})) {
    unit.scale = TemperatureScale::cmb;
  } else if (take_any(text, {"rj", "rayleigh_jeans", "antenna", "ant", "brightness"})) {
    unit.scale = TemperatureScale::rayleigh_jeans;
  }
  take_any(text, {"temperature"});
  return unit;
}

/// Adds to `found` what the word or unit at the front of `text` says, and returns the text after it.
std::string_view take_spectrum_word(std::string_view text, SpectrumUnit& found) {
  // `take_any` eats the "_" after a word, so a whole word was taken if one lies just before the rest.
  const auto ends_word = [](std::string_view rest) { return rest.empty() || *(rest.data() - 1) == '_'; };
  const auto take_word = [&](std::initializer_list<std::string_view> words) {
    std::string_view rest = text;
    if (!take_any(rest, words)) return false;
    take_any(rest, {"tt"});
    if (!ends_word(rest)) return false;
    text = rest;
    return true;
  };
  if (take_word({"dls", "dl", "d_l", "d_ell", "dell", "l_l_1", "ell_ell_1"})) {
    found.is_dl = true;
  } else if (take_word({"cls", "cl", "c_l", "c_ell"})) {
    found.is_dl = found.is_dl.value_or(false);
  } else if (take_word({"dimensionless"})) {
    found.kelvin = found.kelvin.value_or(kDimensionlessKelvin);
  } else {
    std::string_view rest = text;
    const std::optional<TemperatureUnit> unit = take_temperature(rest);
    take_any(rest, {"2", "squared"});
    if (unit && unit->scale != TemperatureScale::rayleigh_jeans && ends_word(rest)) {
      found.kelvin = found.kelvin.value_or(unit->kelvin);
      return rest;
    }
    found.has_other_words = found.has_other_words || !text.starts_with("in_");
    return text.substr(std::min(text.find('_'), text.size() - 1) + 1);
  }
  return text;
}

}  // namespace

std::optional<TemperatureUnit> parse_temperature_unit(std::string_view text) {
  const std::string words = column_name(text);
  std::string_view rest = words;
  const std::optional<TemperatureUnit> unit = take_temperature(rest);
  return rest.empty() ? unit : std::nullopt;
}

SpectrumUnit find_spectrum_unit(std::string_view text) {
  const std::string words = column_name(text);
  SpectrumUnit found;
  for (std::string_view rest = words; !rest.empty();) rest = take_spectrum_word(rest, found);
  return found;
}

}  // namespace ringscan
