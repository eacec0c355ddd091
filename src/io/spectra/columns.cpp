#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "base/error.hpp"
#include "base/log.hpp"
#include "io/spectra/source.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

using enum SpectrumColumn;
using Layout = std::vector<SpectrumColumn>;
using Values = std::vector<double>;

constexpr std::string_view kColumnsAdvice = "name them with sky.columns, such as 'l TT EE BB TE'";

std::string layout_text(const Layout& layout) {
  constexpr std::array<std::string_view, 7> kNames = {"l", "TT", "EE", "BB", "TE", "-", "-"};
  std::vector<std::string> words;
  for (const SpectrumColumn column : layout) words.emplace_back(kNames[static_cast<std::size_t>(column)]);
  while (!words.empty() && words.back() == "-") words.pop_back();
  return join(words, " ");
}

Values& values_of(SpectrumRows& rows, SpectrumColumn column) {
  AngularSpectrum& values = rows.values;
  return column == l    ? rows.l
         : column == tt ? values.tt
         : column == ee ? values.ee
         : column == bb ? values.bb
                        : values.te;
}

SpectrumRows read_layout(const NumberColumns& source, const Layout& layout, std::string_view how) {
  SpectrumRows rows;
  for (std::size_t position = 0; position < layout.size(); ++position) {
    if (layout[position] >= other) continue;
    Values& values = values_of(rows, layout[position]);
    if (!values.empty()) {
      throw InputError("{}: two columns give {}; {}", source.origin, layout_text({layout[position]}),
                       kColumnsAdvice);
    }
    values = source.read(position);
    if (layout[position] == tt) rows.tt_column = position;
    if (layout[position] != l) rows.power_columns.push_back(position);
  }
  if (rows.values.tt.empty())
    throw InputError("{} has no TT among its columns; {}", source.origin, kColumnsAdvice);
  rows.layout =
      fmt::format("{}{} ({})", layout_text(layout), rows.l.empty() ? " with a row for each l" : "", how);
  rows.is_counted = rows.l.empty();
  if (rows.is_counted) {
    rows.l.resize(rows.values.tt.size());
    std::iota(rows.l.begin(), rows.l.end(), 0.0);
  }
  return rows;
}

double sum(const Values& values) {
  return std::accumulate(values.begin(), values.end(), 0.0);
}

bool has_negative(const Values& values) {
  return std::any_of(values.begin(), values.end(), [](double value) { return value < 0; });
}

/// Tells whether a column could be a power of polarisation: it is never negative, and its sum is below that
/// of `above`.
bool is_power_below(const Values& power, const Values& above) {
  return !has_negative(power) && sum(power) <= sum(above);
}

/// Tells whether the CMB could have these spectra. Its TE is bounded by TT and EE, and exceeds EE until it
/// changes sign near l = 50.
bool is_physical(const SpectrumRows& rows) {
  const auto& [temperature, e_modes, b_modes, cross] = rows.values;
  if (!is_power_below(e_modes, temperature) || !is_power_below(b_modes, e_modes)) return false;
  if (!has_negative(cross) && sum(cross) > 0 && (rows.l.back() >= 200 || sum(cross) < sum(e_modes)))
    return false;
  for (std::size_t row = 0; row < cross.size(); ++row) {
    if (cross[row] * cross[row] > 1.05 * temperature[row] * e_modes[row]) return false;
  }
  return true;
}

SpectrumRows rows_up_to(SpectrumRows rows, double lmax) {
  const auto beyond = std::ranges::find_if(rows.l, [lmax](double multipole) { return multipole > lmax; });
  const auto count = static_cast<std::size_t>(std::max<std::ptrdiff_t>(beyond - rows.l.begin(), 1));
  for (const SpectrumColumn column : {l, tt, ee, bb, te}) {
    Values& values = values_of(rows, column);
    values.resize(std::min(values.size(), count));
  }
  return rows;
}

/// Tries the orders in which CAMB, CMBFAST, CLASS and Planck write polarisation after the columns of `start`.
/// If not exactly one of them is physical, TT alone is read, with a warning.
SpectrumRows guess_polarisation(const NumberColumns& source, const Layout& start) {
  SpectrumRows plain = read_layout(source, start, "no header");
  if (source.names.size() == start.size()) return plain;
  const std::array<Layout, 5> orders = {{{ee, bb, te}, {ee, te, bb}, {te, ee, bb}, {ee, te}, {te, ee}}};
  std::vector<SpectrumRows> candidates;
  for (const Layout& order : orders) {
    Layout layout = start;
    layout.insert(layout.end(), order.begin(), order.end());
    if (layout.size() > source.names.size()) continue;
    // Without BB, only the lensing potential may follow, and its numbers are far larger than TT's at l = 2.
    if (order.size() == 2 && layout.size() < source.names.size()) {
      const Values next = source.read(layout.size());
      if (*std::max_element(next.begin(), next.end()) <=
          *std::max_element(plain.values.tt.begin(), plain.values.tt.end())) {
        continue;
      }
    }
    candidates.push_back(read_layout(source, layout, "no header; told by sizes and signs"));
  }
  // Noise makes the end of a measured spectrum unphysical in any order, so ever less of it is judged.
  for (const double lmax : {kMaxMultipole, 1000, 200, 30}) {
    std::vector<const SpectrumRows*> fitting;
    for (const SpectrumRows& rows : candidates) {
      const bool is_new = fitting.empty() || fitting[0]->values.ee != rows.values.ee ||
                          fitting[0]->values.te != rows.values.te;
      if (is_new && is_physical(rows_up_to(rows, lmax))) fitting.push_back(&rows);
    }
    if (fitting.size() == 1) return *fitting.front();
    if (!fitting.empty() || plain.l.front() > 10) break;
  }
  log_warning(fmt::format("{}: the columns after TT are not clear and are left out; {}", source.origin,
                          kColumnsAdvice));
  return plain;
}

SpectrumRows guess_layout(const NumberColumns& source) {
  if (!source.header_doubt.empty()) throw InputError("{}; {}", source.header_doubt, kColumnsAdvice);
  const Values first = source.read(0);
  const bool rises = std::adjacent_find(first.begin(), first.end(), std::greater_equal<>()) == first.end();
  const bool is_whole = std::all_of(first.begin(), first.end(), [](double x) { return x == std::floor(x); });
  const bool from_zero = first.size() > 2 && first[0] == 0 && first[1] == 0;
  if (source.names.size() > 1 && !from_zero && (rises || is_whole))
    return guess_polarisation(source, {l, tt});
  if (source.is_fits || from_zero) return guess_polarisation(source, {tt});
  throw InputError("{} has no header and no column of l; if its rows count from l = 0 or l = 2, {}",
                   source.origin, "name its columns with sky.columns, such as 'TT EE BB TE'");
}

}  // namespace

SpectrumColumn spectrum_column(const std::string& name) {
  // "cltt" and "dltt" name the same column as "tt".
  std::vector<std::string> words = split_list(name, "_");
  for (std::string& word : words) {
    if (word.size() == 4 && (word.starts_with("cl") || word.starts_with("dl"))) word.erase(0, 2);
  }
  const auto has = [bare = join(words, "_")](std::initializer_list<std::string_view> known) {
    return has_word(bare, known);
  };
  if (is_among(name, {"l", "ell", "ells", "multipole", "multipole_l", "l_eff", "leff", "ell_eff"})) return l;
  if (has({"pp", "tp", "ep", "tb", "eb", "phiphi", "tphi", "ephi", "dd", "dt", "de", "ddl", "bestfit"}) ||
      has({"err", "error", "errup", "errdown", "sigma", "noise", "nl"}) || is_among(name, {"c_t", "c_g"}) ||
      name.starts_with("t_b") || name.starts_with("e_b")) {
    return other;
  }
  if (has({"te", "txe"}) || is_among(name, {"g_t", "t_g"}) || name.starts_with("t_e_") || name == "t_e")
    return te;
  if (has({"ee", "exe", "gradient"}) || name.starts_with("e_mode")) return ee;
  if (has({"bb", "bxb", "curl"}) || name.starts_with("b_mode")) return bb;
  const bool is_bare = has({"dl", "cl"}) || name.starts_with("d_l") || name.starts_with("c_l") ||
                       name.starts_with("d_ell") || name.starts_with("c_ell") || name.starts_with("l_l_1");
  return has({"tt", "txt", "temperature"}) || is_bare ? tt : unknown;
}

SpectrumRows pick_spectrum_columns(const NumberColumns& source, const std::vector<std::string>& columns) {
  Layout layout;
  for (const std::string& word : split_list(join(columns))) {
    layout.push_back(word == "-" ? other : spectrum_column(column_name(word)));
    if (layout.back() == unknown) {
      throw InputError("sky.columns: {} is none of l, TT, EE, BB, TE, or - for a column to skip",
                       shown(word));
    }
  }
  if (layout.size() > source.names.size()) {
    throw InputError("sky.columns names {} columns, but {} has {}", layout.size(), source.origin,
                     source.names.size());
  }
  if (!layout.empty()) return read_layout(source, layout, "from sky.columns");

  for (const std::string& name : source.names) layout.push_back(spectrum_column(name));
  if (std::count(layout.begin(), layout.end(), unknown) == std::ssize(layout)) return guess_layout(source);
  if (!source.is_fits && std::count(layout.begin(), layout.end(), l) == 0) {
    // R and pandas number the rows from 1 or 0 in a column without a name. Any other numbers there are l.
    if (source.names[0].empty() && source.read(0)[0] >= 2) layout[0] = l;
    if (layout[0] == unknown && !source.names[0].empty())
      throw InputError("{} names no column l; {}", source.origin, kColumnsAdvice);
  }
  std::vector<std::string> unknown_names;
  for (std::size_t column = 0; column < layout.size(); ++column) {
    if (layout[column] == unknown && !source.names[column].empty())
      unknown_names.push_back(source.names[column]);
  }
  if (!unknown_names.empty())
    log_warning(fmt::format("{}: columns not used: {}", source.origin, join(unknown_names)));
  return read_layout(source, layout, "from the header");
}

NumberColumns spectrum_table(std::string text, const std::string& origin) {
  const auto is_known = [](const std::string& name) { return spectrum_column(name) != unknown; };
  return NumberColumns(TextTable(std::move(text), origin, is_known));
}

}  // namespace ringscan
