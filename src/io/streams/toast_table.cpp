#include "io/streams/toast_table.hpp"

#include "base/error.hpp"
#include "io/tables/toast_plane.hpp"
#include "io/text/temperature_unit.hpp"
#include "io/text/words.hpp"

namespace ringscan::streams {
namespace {

/// Returns the factor that takes a unit, as astropy writes it, to radians, hertz or K s^1/2.
std::optional<double> factor_of(std::string unit) {
  const std::map<std::string, double> plain{
      {"", 1},       {"rad", 1},    {"deg", kDegree}, {"arcmin", kArcminute}, {"Hz", 1},   {"1 / s", 1},
      {"uHz", 1e-6}, {"mHz", 1e-3}, {"kHz", 1e3},     {"MHz", 1e6},           {"GHz", 1e9}};
  if (plain.contains(unit)) return plain.at(unit);
  for (const std::string_view root : {"s(1/2)", "/ Hz(1/2)"}) {
    const std::size_t at = unit.find(root);
    if (at == std::string::npos) continue;
    if (const auto temperature = parse_temperature_unit(unit.erase(at, root.size())))
      return temperature->kelvin;
  }
  return std::nullopt;
}

}  // namespace

ToastTable::ToastTable(const Hdf5Reader& file, const std::string& name, const std::string& name_column,
                       const std::vector<JsonRecord>& detectors)
    : table_(file.dataset(name)) {
  std::map<std::string, std::size_t> positions;
  for (const std::string& each : table_.text_column(name_column)) positions.emplace(each, row_count_++);
  for (const JsonRecord& detector : detectors) {
    if (!positions.contains(detector.name)) {
      throw InputError("{}: has no row for the detector {}", table_.place(), shown(detector.name));
    }
    rows_.push_back(positions.at(detector.name));
  }
  const std::string description = name + ".__table_column_meta__";
  if (file.has(description)) description_ = file.dataset(description).read_texts();
}

std::vector<double> ToastTable::numbers(const std::string& column, std::size_t width) const {
  const std::vector<double> all = table_.number_column(column);
  const std::string unit = astropy_unit(description_, column);
  const std::optional<double> factor = factor_of(unit);
  if (!factor || all.size() != row_count_ * width) {
    throw InputError("{}: the column '{}' has the wrong width, or its unit {} is not known", table_.place(),
                     column, shown(unit));
  }
  std::vector<double> chosen;
  for (const std::size_t row : rows_) {
    for (std::size_t k = 0; k < width; ++k) chosen.push_back(*factor * all[row * width + k]);
  }
  return chosen;
}

}  // namespace ringscan::streams
