#include "io/tables/detector_table.hpp"

#include <fnmatch.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "core/error.hpp"
#include "core/log.hpp"
#include "io/text/table.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

// Up to `fmin`, in the order of `detector_keys`.
enum class Property {
  theta,
  phi,
  polarisation,
  efficiency,
  fwhm,
  net,
  knee,
  slope,
  fmin,
  leakage,
  frequency
};

std::string key_of(Property property) {
  if (property == Property::frequency) return "";
  return detector_keys()[static_cast<std::size_t>(property == Property::leakage ? Property::efficiency
                                                                                : property)];
}

struct Column {
  std::string_view name;
  Property property;
  double factor = 1;  ///< To the unit of the plain column.
};

/// The plain name of each property comes first. The last names are those of Planck's instrument model.
constexpr Column kColumns[] = {
    {"theta_deg", Property::theta},
    {"theta_rad", Property::theta, 1 / kDegree},
    {"theta_uv_deg", Property::theta},
    {"phi_deg", Property::phi},
    {"phi_rad", Property::phi, 1 / kDegree},
    {"phi_uv_deg", Property::phi},
    {"polarisation_deg", Property::polarisation},
    {"polarization_deg", Property::polarisation},
    {"pol_angle_deg", Property::polarisation},
    {"polarisation_rad", Property::polarisation, 1 / kDegree},
    {"pol_angle_rad", Property::polarisation, 1 / kDegree},
    {"psi_pol_deg", Property::polarisation},
    {"efficiency", Property::efficiency},
    {"polarisation_efficiency", Property::efficiency},
    {"polarization_efficiency", Property::efficiency},
    {"pol_efficiency", Property::efficiency},
    {"epsilon", Property::leakage},
    {"fwhm_arcmin", Property::fwhm},
    {"fwhm_deg", Property::fwhm, 60},
    {"net_uk_sqrt_s", Property::net},
    {"net_ukrts", Property::net},
    {"net_ukcmb_sqrt_s", Property::net},
    {"knee_hz", Property::knee},
    {"fknee_hz", Property::knee},
    {"f_knee_hz", Property::knee},
    {"knee_mhz", Property::knee, 1e-3},
    {"fknee_mhz", Property::knee, 1e-3},
    {"channel_f_knee_hz", Property::knee},
    {"slope", Property::slope},
    {"alpha", Property::slope},
    {"channel_slope", Property::slope},
    {"fmin_hz", Property::fmin},
    {"f_min_hz", Property::fmin},
    {"prelaunch_f_min_hz", Property::fmin},
    {"frequency_ghz", Property::frequency},
    {"freq_ghz", Property::frequency},
};

std::vector<std::string> known_columns() {
  std::vector<std::string> names = {"name", "detector", "psi_uv_deg"};
  for (const Column& column : kColumns) names.emplace_back(column.name);
  return names;
}

/// The table's columns by what they give.
class PropertyReader {
 public:
  PropertyReader(const TextTable& table, const std::vector<std::string>& overrides) : table_(table) {
    if (std::ranges::count(overrides, key_of(Property::polarisation)) == 0)
      horn_ = table.find({"psi_uv_deg"});
    for (const Column& column : kColumns) {
      const auto position = table.find({column.name});
      if (!position || std::ranges::count(overrides, key_of(column.property)) > 0) continue;
      const auto overlaps = [&](const Found& other) {
        return key_of(other.column.property) == key_of(column.property);
      };
      if (const auto other = std::find_if(found_.begin(), found_.end(), overlaps); other != found_.end()) {
        throw InputError("{}: the columns {} and {} give the same thing; keep one", table.origin(),
                         other->column.name, column.name);
      }
      found_.push_back({column, *position});
      for (std::size_t row = 0; row < table.rows(); ++row) {
        if (!table.is_empty(row, *position)) continue;
        log_warning(
            fmt::format("{}: empty cells take the value of [beam] or [noise]", table.place(row, *position)));
        break;
      }
    }
  }

  std::optional<double> read(std::size_t row, Property property, Range range) const {
    for (const auto& [column, position] : found_) {
      if (column.property != property || table_.is_empty(row, position)) continue;
      const Range own{range.low / column.factor, range.high / column.factor, range.open_below};
      return table_.number(row, position, own) * column.factor;
    }
    return std::nullopt;
  }

  /// The angle of the horn, from which Planck counts that of the polariser.
  double horn_deg(std::size_t row) const { return horn_ ? table_.number(row, *horn_, kAngleRange) : 0; }

  std::map<std::string, std::string> replacing_columns(const std::vector<Detector>& detectors) const {
    std::map<std::string, std::string> columns;
    for (const Found& found : found_) {
      const auto is_empty = [&](const Detector& detector) {
        return table_.is_empty(detector.id, found.position);
      };
      if (found.column.property != Property::frequency && std::ranges::none_of(detectors, is_empty))
        columns[key_of(found.column.property)] = found.column.name;
    }
    return columns;
  }

 private:
  struct Found {
    Column column;
    std::size_t position;
  };

  const TextTable& table_;
  std::vector<Found> found_;
  std::optional<std::size_t> horn_;
};

Detector read_row(const TextTable& table, const PropertyReader& reader, std::size_t row, Detector detector) {
  const auto update = [&](double& value, Property property, Range range) {
    value = reader.read(row, property, range).value_or(value);
  };
  Beam& beam = detector.beam;
  update(beam.theta_deg, Property::theta, kColatitudeRange);
  update(beam.phi_deg, Property::phi, kAngleRange);
  update(beam.fwhm_arcmin, Property::fwhm, kFwhmRange);
  update(beam.polarisation_deg, Property::polarisation, kAngleRange);
  beam.polarisation_deg += reader.horn_deg(row);
  update(beam.polarisation_efficiency, Property::efficiency, kFractionRange);
  if (const auto leakage = reader.read(row, Property::leakage, kFractionRange)) {
    beam.polarisation_efficiency = (1 - *leakage) / (1 + *leakage);
  }

  NoiseSpectrum& noise = detector.noise;
  update(detector.net_uk_sqrt_s, Property::net, kNetRange);
  update(noise.knee_hz, Property::knee, kFrequencyRange);
  update(noise.fmin_hz, Property::fmin, kFrequencyRange);
  // Planck writes (f / knee)^slope with a negative slope, others (knee / f)^slope.
  update(noise.slope, Property::slope, {-kSlopeRange.high, kSlopeRange.high});
  noise.slope = std::abs(noise.slope);
  if (noise.slope == 0)
    throw InputError("{}: the slope is 0; for white noise set the knee to 0", table.place(row));
  if (noise.knee_hz > 0 && noise.fmin_hz > noise.knee_hz) {
    throw InputError("{}: fmin_hz ({}) is above knee_hz ({})", table.place(row), noise.fmin_hz,
                     noise.knee_hz);
  }
  return detector;
}

}  // namespace

const std::vector<std::string>& detector_keys() {
  static const std::vector<std::string> keys = {
      "beam.theta_deg",   "beam.phi_deg",        "beam.polarisation_deg", "beam.polarisation_efficiency",
      "beam.fwhm_arcmin", "noise.net_uk_sqrt_s", "noise.knee_hz",         "noise.slope",
      "noise.fmin_hz"};
  return keys;
}

std::vector<bool> select_names(const std::vector<std::string>& names, const std::vector<std::string>& select,
                               const std::string& origin) {
  std::vector<bool> chosen(names.size(), select.empty());
  for (const std::string& pattern : select) {
    bool matched = false;
    for (std::size_t k = 0; k < names.size(); ++k) {
      if (name_matches(names[k], pattern)) chosen[k] = matched = true;
    }
    if (matched) continue;
    throw InputError("instrument.select: no detector in {} matches {}; the nearest name is {}", origin,
                     shown(pattern), shown(nearest_word(pattern, names)));
  }
  return chosen;
}

bool name_matches(const std::string& name, const std::string& pattern) {
  return lower_case(name) == lower_case(pattern) ||
         fnmatch(lower_case(pattern).c_str(), lower_case(name).c_str(), 0) == 0;
}

DetectorTable parse_detector_table(std::string_view bytes, const std::string& origin,
                                   const Detector& defaults, const Settings::Instrument& instrument,
                                   double frequency_ghz) {
  const std::vector<std::string> known = known_columns();
  const TextTable table(bytes, origin, [&](const std::string& name) {
    return std::find(known.begin(), known.end(), name) != known.end();
  });
  table.report_unknown_columns(known);
  const auto name_column = table.find({"name", "detector"});
  if (!name_column) throw InputError("{} needs a header line with the column 'name'", origin);
  if (table.rows() == 0) throw InputError("{} lists no detectors", origin);
  if (table.rows() > kMaxDetectors) {
    throw InputError("{} has {} rows, past the limit of {} detectors", origin, table.rows(), kMaxDetectors);
  }

  const PropertyReader reader(table, instrument.overrides);
  std::vector<Detector> detectors;
  std::vector<std::string> names;
  std::set<std::string> seen;
  for (std::size_t row = 0; row < table.rows(); ++row) {
    Detector& detector = detectors.emplace_back(read_row(table, reader, row, defaults));
    detector.name = table.text(row, *name_column);
    names.push_back(detector.name);
    detector.id = static_cast<std::uint32_t>(row);
    if (detector.name.empty()) throw InputError("{}: the detector has no name", table.place(row));
    if (row > 0 && row + 1 == table.rows() && lower_case(detector.name) == "total") {
      throw InputError("{}: a row of totals is no detector; remove it", table.place(row));
    }
    if (!seen.insert(lower_case(detector.name)).second) {
      throw InputError("{}: a second detector named {}", table.place(row), shown(detector.name));
    }
  }

  const std::vector<bool> chosen = select_names(names, instrument.select, origin);
  std::erase_if(detectors, [&](const Detector& detector) { return !chosen[detector.id]; });
  for (const Detector& detector : detectors) {
    const double stated =
        reader.read(detector.id, Property::frequency, positive_up_to(1e6)).value_or(frequency_ghz);
    if (std::abs(stated - frequency_ghz) <= 0.1 * stated) continue;
    log_warning(fmt::format("{}: {} is a {} GHz detector, but all are run at radiometer.frequency_ghz = {}",
                            table.place(detector.id), shown(detector.name), stated, frequency_ghz));
    break;
  }
  return {detectors, reader.replacing_columns(detectors)};
}

}  // namespace ringscan
