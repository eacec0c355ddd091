#include "io/maps/sky_facts.hpp"

#include <algorithm>
#include <map>

#include "base/units.hpp"
#include "io/fits/table.hpp"
#include "io/maps/flux_unit.hpp"
#include "io/maps/sky_files.hpp"
#include "io/maps/sky_header.hpp"
#include "io/text/column_unit.hpp"
#include "io/text/temperature_unit.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

// A keyword's number and its unit in lower case, which follows the number or opens the comment.
struct StatedQuantity {
  double number;
  std::string unit;
};

std::optional<StatedQuantity> stated_quantity(const FitsTable& table, const std::string& keyword) {
  const std::string text = lower_case(table.keyword(keyword));
  const std::size_t number_end = text.find_last_of("0123456789.") + 1;
  const std::optional<double> number = parse_number(text.substr(0, number_end));
  if (!number || *number < 0) return std::nullopt;
  const std::string unit(trim(std::string_view(text).substr(number_end)));
  return StatedQuantity{*number, unit.empty() ? lower_case(table.keyword_unit(keyword)) : unit};
}

// FWHM is in degrees in HEALPix's files and in arcminutes in Planck's, so without a unit it tells nothing.
std::optional<double> stated_fwhm_arcmin(const FitsTable& table) {
  for (const char* keyword : {"FWHM", "BEAMFWHM", "BEAMSIZE", "BEAM"}) {
    const std::optional<StatedQuantity> width = stated_quantity(table, keyword);
    if (!width) continue;
    const ColumnUnit unit = parse_column_unit(width->unit).value_or(ColumnUnit());
    if (width->number == 0 || unit.dimension == Dimension::angle) return width->number * (60 * unit.size);
  }
  const std::optional<StatedQuantity> major = stated_quantity(table, "BMAJ"),
                                      minor = stated_quantity(table, "BMIN");
  if (!major) return std::nullopt;
  return 60 * std::sqrt(major->number * minor.value_or(*major).number);
}

// A frequency without a unit is in GHz or in Hz, and its size tells which.
std::optional<double> stated_frequency_ghz(const FitsTable& table) {
  const std::map<std::string, double> gigahertz{
      {"thz", 1e3}, {"ghz", 1}, {"mhz", 1e-3}, {"khz", 1e-6}, {"hz", 1e-9}};
  for (const char* keyword : {"FREQ", "REF_FREQ", "NU_REF", "FREQ_REF", "FREQUENC", "RESTFREQ", "RESTFRQ"}) {
    const std::optional<StatedQuantity> stated = stated_quantity(table, keyword);
    if (!stated || stated->number == 0) continue;
    if (stated->unit.empty()) return stated->number * (stated->number > 1e6 ? 1e-9 : 1);
    if (gigahertz.contains(stated->unit)) return stated->number * gigahertz.at(stated->unit);
  }
  return std::nullopt;
}

}  // namespace

bool depends_on_frequency(std::string_view unit) {
  return parse_flux_unit(unit) ||
         parse_temperature_unit(unit).value_or(TemperatureUnit{}).scale == TemperatureScale::rayleigh_jeans;
}

SkyFacts read_sky_facts(const std::string& path) {
  const FitsTable table(path);
  const auto has_unit = [&](const FitsColumn& column) { return is_sky_unit(stated_unit(table, column)); };
  const auto values = std::ranges::find_if(table.columns(), has_unit);
  // TEMPTYPE may name the scale of a bare unit.
  const std::string scale = depends_on_frequency("K " + table.keyword("TEMPTYPE")) ? "K_RJ" : "";
  return {holds_harmonics(path) ? 0 : read_map_nside(path), stated_frame(table), stated_fwhm_arcmin(table),
          stated_frequency_ghz(table),
          scale.empty() && values != table.columns().end() ? stated_unit(table, *values) : scale};
}

}  // namespace ringscan
