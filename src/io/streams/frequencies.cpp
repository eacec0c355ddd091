#include "io/streams/frequencies.hpp"

#include <set>

#include "base/log.hpp"

namespace ringscan::streams {
namespace {

/// The frequencies and units that the files state for the usable detectors.
struct StatedBands {
  std::set<double> frequencies_ghz;
  const FileSummary* silent_file = nullptr;  ///< This file, if any, leaves a detector's frequency unsaid.
  bool has_antenna_units = false;

  double lowest() const { return *frequencies_ghz.begin(); }
  double highest() const { return *frequencies_ghz.rbegin(); }
  bool differ_by(double share) const {
    return !frequencies_ghz.empty() && highest() > (1 + share) * lowest();
  }
  /// Says whether the frequencies differ by more than rounding to single precision explains.
  bool differ() const { return differ_by(1e-6); }
  /// Says whether the frequencies lie further apart than those of one channel's detectors do.
  bool span_channels() const { return differ_by(0.15); }
};

StatedBands stated_bands(const std::vector<FileSummary>& files) {
  StatedBands bands;
  for (const FileSummary& file : files) {
    for (const int64_t row : usable_rows(file)) {
      bands.has_antenna_units |= file.unit.scale != TemperatureScale::cmb || file.converts_fields;
      if (file.frequency_of(row) > 0) {
        bands.frequencies_ghz.insert(file.frequency_of(row));
      } else if (bands.silent_file == nullptr) {
        bands.silent_file = &file;
      }
    }
  }
  return bands;
}

/// Refuses to mix frequencies in K_RJ, because an antenna temperature has a meaning only at one frequency.
void require_one_frequency(const StatedBands& bands, const StreamsRequest& request, TemperatureScale units) {
  const bool antenna_map = units != TemperatureScale::cmb, given = request.frequency_ghz > 0;
  if (antenna_map && (given ? bands.span_channels() : bands.differ())) {
    throw InputError(
        "input.streams have detectors from {:g} to {:g} GHz, and a map in K_RJ has one frequency; set "
        "output.units = K_CMB, or choose among them with instrument.select{}",
        bands.lowest(), bands.highest(),
        bands.span_channels() ? "" : ", or give their band as radiometer.frequency_ghz");
  }
  if (given && bands.has_antenna_units && bands.span_channels()) {
    throw InputError(
        "radiometer.frequency_ghz cannot stand for detectors from {:g} to {:g} GHz; without it, each is "
        "converted from K_RJ at its own frequency",
        bands.lowest(), bands.highest());
  }
  if (antenna_map && !given && bands.silent_file != nullptr && !bands.frequencies_ghz.empty()) {
    throw InputError(
        "{}: names no frequency, so its values cannot join a map in K_RJ at {:g} GHz; if it has that one, "
        "set radiometer.frequency_ghz",
        bands.silent_file->path, bands.lowest());
  }
}

void set_factors(FileSummary& file, int64_t row, double given_ghz, TemperatureScale units) {
  const double frequency_ghz = given_ghz > 0 ? given_ghz : file.frequency_of(row);
  if (file.unit.scale != units && !(frequency_ghz > 0)) {
    throw InputError("{}: is in {} and names no frequency; to get {}, set radiometer.frequency_ghz",
                     file.path, name_of(file.unit.scale), name_of(units));
  }
  DetectorFacts& detector = file.detectors[row];
  detector.scale_factor = scale_factor(file.unit.scale, units, frequency_ghz, file.cmb_k);
  if (!(file.value_factor(row) > 0 && is_measurement(file.value_factor(row))))
    throw InputError("{}: its unit cannot be converted at {} GHz", file.path, frequency_ghz);
  detector.values_per_cmb_k =
      scale_factor(TemperatureScale::cmb, file.unit.scale, frequency_ghz, file.cmb_k) / file.unit.kelvin;
}

}  // namespace

void settle_units(std::vector<FileSummary>& files, const StreamsRequest& request, Conventions& found) {
  const StatedBands bands = stated_bands(files);
  const auto is_mapped = [](const FileSummary& file) { return !usable_rows(file).empty(); };
  const TemperatureScale first_scale = std::ranges::find_if(files, is_mapped)->unit.scale;
  const bool given = request.frequency_ghz > 0;
  found.units = request.units.value_or(bands.differ() && !given ? TemperatureScale::cmb : first_scale);
  require_one_frequency(bands, request, found.units);
  const bool has_one = !bands.frequencies_ghz.empty() && !bands.differ();
  found.frequency_ghz = given || !has_one ? request.frequency_ghz : bands.lowest();
  for (FileSummary& file : files) {
    for (const int64_t row : usable_rows(file)) set_factors(file, row, request.frequency_ghz, found.units);
  }
  if (bands.span_channels()) {
    log_warning(
        fmt::format("detectors from {:g} to {:g} GHz go into one map; instrument.select chooses among them",
                    bands.lowest(), bands.highest()));
  }
}

}  // namespace ringscan::streams
