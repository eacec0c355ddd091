#include <algorithm>
#include <array>
#include <cmath>

#include "base/error.hpp"
#include "base/log.hpp"
#include "io/spectra/source.hpp"
#include "io/text/temperature_unit.hpp"
#include "io/text/text_file.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

constexpr std::string_view kAdvice = "set sky.unit, such as 'Dl uK^2', 'Cl K^2' or 'Dl dimensionless'";

/// One way to read a file's numbers: as D_l or C_l, in the square of the temperature `kelvin`.
struct Reading {
  bool is_dl = true;
  double kelvin = kMicro;

  /// Converts a file's value at the multipole l to D_l in K^2.
  double dl(double value, double l) const {
    return value * kelvin * kelvin * (is_dl ? 1 : l * (l + 1) / (2 * kPi));
  }
  bool agrees(const SpectrumUnit& unit) const {
    return unit.is_dl.value_or(is_dl) == is_dl && unit.kelvin.value_or(kelvin) == kelvin;
  }
  std::string text() const {
    const char* unit = kelvin == kDimensionlessKelvin ? "dimensionless"
                       : kelvin == 1                  ? "in K^2"
                       : kelvin == 1e-3               ? "in mK^2"
                       : kelvin == kMicro             ? "in uK^2"
                                                      : "in nK^2";
    return fmt::format("{} {}", is_dl ? "D_l" : "C_l", unit);
  }
};

/// Tells whether the reading gives TT the size of the CMB's. The range allowed on the plateau spans less than
/// the factor 2.7255^2, so it tells K^2 from dimensionless. The bands together tell C_l from D_l.
bool looks_like_cmb(const SpectrumRows& rows, Reading reading) {
  struct Band {
    double first_l, last_l, low_uk2, high_uk2;
  };
  constexpr std::array<Band, 3> kBands = {{{2, 9, 300, 3000}, {10, 30, 450, 2500}, {31, 1000, 800, 5500}}};
  int bands_seen = 0;
  for (const Band& band : kBands) {
    double sum = 0;
    int count = 0;
    for (std::size_t row = 0; row < rows.l.size(); ++row) {
      if (rows.l[row] < band.first_l || rows.l[row] > band.last_l || rows.values.tt[row] <= 0) continue;
      sum += std::log(reading.dl(rows.values.tt[row], rows.l[row]) / (kMicro * kMicro));
      ++count;
    }
    if (count == 0) continue;
    const double typical = std::exp(sum / count);
    if (!(typical >= band.low_uk2 && typical <= band.high_uk2)) return false;
    ++bands_seen;
  }
  return bands_seen > 0;
}

SpectrumUnit filled_from(SpectrumUnit first, const SpectrumUnit& second) {
  if (!first.is_dl) first.is_dl = second.is_dl;
  if (!first.kelvin) first.kelvin = second.kelvin;
  return first;
}

/// Collects what the headings and their units state, TT's first, and then what a comment states that holds
/// nothing but a unit, such as "# D_l in uK^2".
SpectrumUnit stated_unit(const NumberColumns& source, const SpectrumRows& rows) {
  SpectrumUnit unit;
  const auto add_column = [&](std::size_t column) {
    unit = filled_from(unit, find_spectrum_unit(source.units[column]));
    unit = filled_from(unit, find_spectrum_unit(source.names[column]));
  };
  add_column(rows.tt_column);
  if (source.is_fits) return filled_from(unit, {false, {}});  // HEALPix's tables hold C_l.
  std::ranges::for_each(rows.power_columns, add_column);
  for (std::string_view rest = source.preamble; !rest.empty();) {
    const SpectrumUnit of_line = find_spectrum_unit(take_line(rest));
    if (!of_line.has_other_words) unit = filled_from(unit, of_line);
  }
  return unit;
}

/// One reading serves all columns, so the file must not state two.
void check_stated_units(const NumberColumns& source, const SpectrumRows& rows) {
  SpectrumUnit first;
  for (const std::size_t column : rows.power_columns) {
    const std::string& written = source.units[column];
    const std::string& name = source.names[column];
    if (!source.is_fits && !parse_column_unit(written).has_value() &&
        find_spectrum_unit(written).has_other_words) {
      throw InputError("{}: {} is no unit of a spectrum; {}", source.origin, shown(written), kAdvice);
    }
    for (const std::string& text : {name, written}) {
      const SpectrumUnit unit = find_spectrum_unit(text);
      first = filled_from(first, unit);
      if ((unit.kelvin && unit.kelvin != first.kelvin) || (unit.is_dl && unit.is_dl != first.is_dl)) {
        throw InputError("{}: {} contradicts the unit of another heading; all columns must have one unit",
                         source.origin, shown(text));
      }
    }
  }
}

std::vector<Reading> likely_readings(const SpectrumRows& rows) {
  std::vector<Reading> likely;
  for (const bool is_dl : {true, false}) {
    for (const double kelvin : {kMicro, 1e-3, 1.0, kDimensionlessKelvin}) {
      if (looks_like_cmb(rows, {is_dl, kelvin})) likely.push_back({is_dl, kelvin});
    }
  }
  return likely;
}

/// Tells whether the first rows lie on the CMB's Sachs-Wolfe plateau, as a monopole and a dipole would not.
bool starts_on_plateau(const SpectrumRows& rows, Reading reading) {
  constexpr std::size_t kRows = 8;
  if (rows.l.size() < kRows) return false;
  const double last = reading.dl(rows.values.tt[kRows - 1], rows.l[kRows - 1]);
  for (std::size_t row = 0; row < kRows; ++row) {
    const double ratio = reading.dl(rows.values.tt[row], rows.l[row]) / last;
    if (!(ratio > 0.7 && ratio < 1.6)) return false;
  }
  return true;
}

/// Decides whether rows without a column of l count from 0, 1 or 2. D_l is zero at l = 0, and polarisation is
/// zero below l = 2. If the numbers leave it open, the file is refused, unless the user `vouches` for its
/// columns with sky.columns: then it counts from 0.
void settle_first_multipole(const NumberColumns& source, SpectrumRows& rows, const std::string& setting,
                            bool vouches) {
  const auto starts_empty = [](const std::vector<double>& power) {
    return power.size() > 2 && power[2] > 0 &&
           std::max(std::abs(power[0]), std::abs(power[1])) < 1e-6 * power[2];
  };
  const AngularSpectrum& values = rows.values;
  if (values.ee.size() > 1 && values.tt[0] == 0 && values.ee[1] > 0) {
    for (double& multipole : rows.l) ++multipole;
    log_warning(fmt::format("{} has no column of l; its second row is polarised, and is taken as l = 2",
                            source.origin));
    return;
  }
  if (values.tt.size() > 1 && values.tt[0] == 0 && values.tt[1] > 0 && values.ee.empty() && !source.is_fits)
    log_warning(fmt::format("{} has no column of l; its one row of zeros is taken as l = 0", source.origin));
  if (values.tt[0] == 0 || starts_empty(values.tt) || starts_empty(values.ee)) return;

  SpectrumRows shifted = rows;
  for (double& multipole : shifted.l) multipole += 2;
  const SpectrumUnit known = filled_from(find_spectrum_unit(setting), stated_unit(source, rows));
  std::vector<Reading> likely = likely_readings(shifted);
  std::erase_if(likely, [&](Reading reading) { return !reading.agrees(known); });
  const bool is_dl = known.is_dl.value_or(!likely.empty() && likely[0].is_dl);
  const bool is_polarised = !values.ee.empty() && values.ee[0] > 0;
  if (source.is_fits && !is_dl && (!is_polarised || likely.empty())) return;  // HEALPix starts at l = 0.
  if (is_dl || (!likely.empty() && (is_polarised || starts_on_plateau(shifted, likely[0])))) {
    rows = std::move(shifted);
    log_warning(fmt::format("{} has no column of l; its first row cannot be l = 0, and is taken as l = 2",
                            source.origin));
    return;
  }
  const std::string open =
      fmt::format("{} has no column of l, and its first row could be l = 0 or l = 2", source.origin);
  if (!vouches)
    throw InputError("{}; add that column, or name the others with sky.columns to count from 0", open);
  log_warning(open + "; it is taken as l = 0");
}

/// Decides between C_l and D_l and on the unit, and says for the log what decided. sky.unit wins over the
/// headings, and the size of TT settles what both leave open. Headings that the size contradicts are refused,
/// because "C_l" is often said of D_l.
std::pair<Reading, std::string_view> settle_reading(const NumberColumns& source, const SpectrumRows& rows,
                                                    const std::string& setting) {
  const SpectrumUnit given = find_spectrum_unit(setting);
  if (given.has_other_words)
    throw InputError("sky.unit = {} is no unit of a spectrum; {}", shown(setting), kAdvice);
  const SpectrumUnit known = filled_from(given, stated_unit(source, rows));

  const std::vector<Reading> likely = likely_readings(rows);
  const auto agreeing = [&](const SpectrumUnit& unit) {
    std::vector<Reading> readings = likely;
    std::erase_if(readings, [&](Reading reading) { return !reading.agrees(unit); });
    return readings;
  };
  // A sentence in a comment never sets the unit, but the sizes are not trusted against one.
  const SpectrumUnit mentioned = filled_from(known, find_spectrum_unit(source.preamble));
  const bool contradicted = !likely.empty() && agreeing(mentioned).empty();
  if (contradicted && !agreeing(given).empty()) {
    throw InputError("{}: the header and the size of the numbers disagree, which look like {}; {}",
                     source.origin, agreeing(given).front().text(), kAdvice);
  }
  if (known.is_dl && known.kelvin) {
    if (contradicted) {
      log_warning(fmt::format("{}: against sky.unit, the numbers look like {}", source.origin,
                              likely.front().text()));
    }
    return {{*known.is_dl, *known.kelvin}, setting.empty() ? "from the header" : "from sky.unit"};
  }
  if (agreeing(known).size() == 1) return {agreeing(known).front(), "told by the size of TT"};
  throw InputError("{}: neither the headings nor the size of the numbers tell {}; {}", source.origin,
                   known.kelvin ? "C_l from D_l" : "the unit", kAdvice);
}

void check_rows(const NumberColumns& source, SpectrumRows& rows) {
  for (std::size_t row = 0; row < rows.l.size(); ++row) {
    double& l = rows.l[row];
    if (std::abs(l - std::round(l)) < 1e-6) l = std::round(l);
    if (l < 0 || l > kMaxMultipole) {
      throw InputError("{}: l = {} is outside the limits of 0 to {}", source.place(row), l, kMaxMultipole);
    }
    if (row > 0 && l <= rows.l[row - 1]) {
      throw InputError("{}: l = {} follows l = {}, but l must rise", source.place(row), l, rows.l[row - 1]);
    }
  }
  if (rows.l.back() < 2) throw InputError("{} ends before l = 2", source.origin);
}

/// Returns C_l in K^2 for every l. Gaps are bridged by straight lines in D_l, and below the first row there
/// is no power.
std::vector<double> fill_multipoles(const std::vector<double>& ls, const std::vector<double>& values,
                                    Reading reading) {
  std::vector<double> cl(static_cast<std::size_t>(ls.back()) + 1, 0.0);
  if (values.empty()) return cl;
  std::size_t above = 0;
  for (auto index = static_cast<std::size_t>(std::ceil(ls.front())); index < cl.size(); ++index) {
    const auto l = static_cast<double>(index);
    while (ls[above] < l) ++above;
    if (ls[above] == l && !reading.is_dl) {
      cl[index] = values[above] * reading.kelvin * reading.kelvin;
    } else if (index > 0) {
      double dl = reading.dl(values[above], ls[above]);
      if (ls[above] != l) {
        const double below = reading.dl(values[above - 1], ls[above - 1]);
        dl = below + (dl - below) * (l - ls[above - 1]) / (ls[above] - ls[above - 1]);
      }
      cl[index] = dl * 2 * kPi / (l * (l + 1));
    }
  }
  return cl;
}

}  // namespace

AngularSpectrum interpret_spectrum(const NumberColumns& source, const std::string& unit,
                                   const std::vector<std::string>& columns, bool quiet) {
  SpectrumRows rows = pick_spectrum_columns(source, columns);
  try {
    check_stated_units(source, rows);
  } catch (const InputError& error) {
    if (unit.empty()) throw;
    if (!quiet) log_warning(fmt::format("{}. sky.unit is taken for all of them", error.what()));
  }
  if (rows.is_counted) settle_first_multipole(source, rows, unit, !columns.empty());
  check_rows(source, rows);
  const auto [reading, how] = settle_reading(source, rows, unit);

  AngularSpectrum spectrum;
  spectrum.tt = fill_multipoles(rows.l, rows.values.tt, reading);
  if (!rows.values.ee.empty()) {
    spectrum.ee = fill_multipoles(rows.l, rows.values.ee, reading);
    spectrum.bb = fill_multipoles(rows.l, rows.values.bb, reading);
    spectrum.te = fill_multipoles(rows.l, rows.values.te, reading);
  }
  if (quiet) return spectrum;
  const bool has_gaps = rows.l.back() - rows.l.front() + 1 != static_cast<double>(rows.l.size());
  log_line(fmt::format("read {}: {}, {} ({}), l = {} to {}{}", source.origin, rows.layout, reading.text(),
                       how, rows.l.front(), rows.l.back(), has_gaps ? ", gaps interpolated" : ""));
  if (rows.l.front() > 2)
    log_warning(fmt::format("{}: no power below l = {}", source.origin, rows.l.front()));
  return spectrum;
}

}  // namespace ringscan
