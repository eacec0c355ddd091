#include <algorithm>
#include <cmath>

#include "core/error.hpp"
#include "core/log.hpp"
#include "io/settings/given.hpp"
#include "io/settings/keys.hpp"
#include "io/tables/detector_table.hpp"
#include "io/tables/spin_axis_table.hpp"
#include "io/text/decode.hpp"

namespace ringscan {
namespace {

constexpr int kDefaultCubeResolution = 9;
constexpr double kDefaultRelativeBandwidth = 0.2;

/// Of two keys that say the same thing in different ways, the one in the later layer wins.
void settle_alternatives(GivenKeys& given) {
  constexpr std::string_view kCount = "destripe.baselines_per_ring";
  constexpr std::string_view kLength = "destripe.baseline_s";
  if (given.has(kCount) && given.layer(kCount) == given.layer(kLength)) {
    throw InputError("{}: give either this or {}, not both", given.describe(kLength), kCount);
  }
  given.drop(given.layer(kCount) > given.layer(kLength) ? kLength : kCount);
  if (given.has("sky.map")) {
    const bool map_wins = given.layer("sky.map") >= given.layer("sky.spectrum");
    if (!map_wins && given.layer("sky.unit") <= given.layer("sky.map")) given.drop("sky.unit");
    given.drop(map_wins ? "sky.spectrum" : "sky.map");
  }
}

void read_keys(Settings& settings, const GivenKeys& given) {
  for (const Key& key : bind_keys(settings)) {
    if (!given.has(key.name)) continue;
    try {
      key.field.read(given.at(key.name));
    } catch (const InputError& error) {
      throw InputError("{}: {}", given.describe(key.name), error.what());
    }
  }
}

/// A level of the other grid is an error, unless a later layer changed the grid or its own layer gives
/// the levels of both grids.
void settle_grid(Settings& settings, GivenKeys& given) {
  const bool cube = settings.map.grid.kind == GridKind::cube;
  if (cube && !given.has("map.resolution")) settings.map.grid.level = kDefaultCubeResolution;
  for (const std::string section : {"map.", "destripe."}) {
    const std::string own = section + (cube ? "resolution" : "nside");
    const std::string other = section + (cube ? "nside" : "resolution");
    if (!given.has(other)) continue;
    const bool overridden = given.layer("map.grid") > given.layer(other);
    if (!overridden && given.layer(own) != given.layer(other)) {
      throw InputError("{}: map.grid is {}; set map.grid = {}, or give {} instead", given.describe(other),
                       name_of(settings.map.grid.kind), cube ? "healpix" : "cube", own);
    }
    if (!overridden || (section == "destripe." && !given.has(own))) {
      log_warning(fmt::format("{} is not used, as map.grid is {}", other, name_of(settings.map.grid.kind)));
    }
    given.drop(other);
  }
}

void require_named_files(Command command, const Settings& settings, const GivenKeys& given) {
  const auto require = [&](std::string_view key, const std::string& path) {
    try {
      if (!path.empty()) require_file(path);
    } catch (const InputError& error) {
      throw InputError("{}: {}: {}{}", given.at(key).origin, key, error.what(),
                       key == "sky.spectrum" ? "; the built-in choices are lcdm, scdm and none" : "");
    }
  };
  if (settings.scan.law == SpinLaw::table) require("scan.table", settings.scan_table);
  require("instrument.detectors", settings.instrument.detectors);
  require("flags.table", settings.flags.table);
  if (settings.sky.spectrum.starts_with('/')) require("sky.spectrum", settings.sky.spectrum);
  require("sky.map", settings.sky.map);
  require("destripe.mask", settings.destripe.mask);
  // One file may serve simulate and then destripe, so only a reader of the streams needs them to exist.
  if (command == Command::destripe || command == Command::plan) {
    for (const std::string& path : settings.input.streams) require("input.streams", path);
  }
}

void derive_noise(Settings& settings, const GivenKeys& given) {
  Radiometer& radiometer = settings.radiometer;
  if (!given.has("radiometer.bandwidth_ghz")) {
    radiometer.bandwidth_ghz = kDefaultRelativeBandwidth * radiometer.frequency_ghz;
  }
  if (!given.has("noise.knee_hz")) settings.noise.spectrum.knee_hz = radiometer.knee_hz();
  if (!given.has("noise.net_uk_sqrt_s")) {
    settings.noise.net_uk_sqrt_s =
        radiometer.white_noise() / kMicro *
        scale_factor(TemperatureScale::rayleigh_jeans, TemperatureScale::cmb, radiometer.frequency_ghz);
  }
  const NoiseSpectrum& spectrum = settings.noise.spectrum;
  if (!kFrequencyRange.contains(spectrum.knee_hz) || !kNetRange.contains(settings.noise.net_uk_sqrt_s)) {
    throw InputError(
        "[radiometer] gives noise.knee_hz = {:.3g} and noise.net_uk_sqrt_s = {:.3g}, past {} or {}",
        spectrum.knee_hz, settings.noise.net_uk_sqrt_s, kFrequencyRange.high, kNetRange.high);
  }
  if (spectrum.knee_hz > 0 && spectrum.fmin_hz > spectrum.knee_hz) {
    throw InputError("{}: it must not exceed noise.knee_hz, which is {:.6g}", given.describe("noise.fmin_hz"),
                     spectrum.knee_hz);
  }
}

void load_detectors(Settings& settings) {
  const Detector plain{"detector", 0, settings.beam, settings.noise.net_uk_sqrt_s, settings.noise.spectrum};
  const std::string& path = settings.instrument.detectors;
  settings.detectors = {plain};
  if (path.empty()) return;
  DetectorTable table = parse_detector_table(read_file_bytes(path), path, plain, settings.instrument,
                                             settings.radiometer.frequency_ghz);
  settings.detectors = std::move(table.detectors);
  settings.replacing_columns = std::move(table.replacing_columns);
}

void load_spin_axes(Settings& settings, const GivenKeys& given) {
  ScanStrategy& scan = settings.scan;
  if (scan.law != SpinLaw::table) {
    if (given.has("scan.table") && given.layer("scan.law") <= given.layer("scan.table")) {
      throw InputError("{}: it is read only with scan.law = table", given.describe("scan.table"));
    }
    settings.scan_table.clear();
    return;
  }
  if (settings.scan_table.empty()) throw InputError("{}: it needs scan.table", given.describe("scan.law"));
  scan.tabulated_axes = parse_spin_axis_table(read_file_bytes(settings.scan_table), settings.scan_table);
  const auto rows = static_cast<int>(scan.tabulated_axes.size());
  if (!given.has("scan.rings")) scan.rings = rows;
  if (scan.rings > rows) {
    throw InputError("{}: {} has only {} rows; lower scan.rings or set it to auto",
                     given.describe("scan.rings"), settings.scan_table, rows);
  }
  scan.tabulated_axes.resize(scan.rings);
}

void derive_sampling(Settings& settings, const GivenKeys& given) {
  if (given.has("scan.samples_per_ring")) return;
  double fwhm_arcmin = settings.beam.fwhm_arcmin;
  if (!given.has("beam.fwhm_arcmin")) {
    fwhm_arcmin = settings.detectors.front().beam.fwhm_arcmin;
    for (const Detector& detector : settings.detectors)
      fwhm_arcmin = std::min(fwhm_arcmin, detector.beam.fwhm_arcmin);
  }
  const double ring_arcmin = 21600 * std::sin(settings.scan.alpha_deg * kDegree);
  const double samples =
      12 * std::max(1.0, std::round(settings.samples_per_beam * ring_arcmin / fwhm_arcmin / 12));
  if (samples > kMaxSamplesPerRing) {
    throw InputError(
        "scan.samples_per_beam and beam.fwhm_arcmin give {:.3g} samples a ring, past the limit of {}",
        samples, kMaxSamplesPerRing);
  }
  settings.scan.samples_per_ring = static_cast<int>(samples);
}

void derive_baselines(Settings& settings) {
  Settings::Destripe& destripe = settings.destripe;
  if (destripe.baseline_s > 0) {
    const double count = std::round(settings.scan.spin_period_s / destripe.baseline_s);
    destripe.baselines_per_ring =
        static_cast<int>(std::clamp<double>(count, 1, settings.scan.samples_per_ring));
  }
  // So that the paper's files, which pin `pairs`, can be run with the optimal method as they are.
  if (destripe.method == DestripeMethod::optimal && destripe.weights == CrossingWeights::pairs) {
    log_line("destripe.weights = pairs is not used: the optimal method weighs by the noise spectrum");
    destripe.weights = CrossingWeights::ml;
  }
}

}  // namespace

Settings resolve_settings(Command command, const std::vector<Assignment>& assignments) {
  GivenKeys given(assignments);
  settle_alternatives(given);

  Settings settings;
  settings.output.dir = absolute_path(settings.output.dir, {});
  settings.output.streams = command == Command::run || command == Command::simulate;
  if (given.has("sky.map")) settings.sky.spectrum = "none";
  // Streams bring their grid with them, so a cube's level need not come with map.grid.
  if (command == Command::destripe && (given.has("map.resolution") || given.has("destripe.resolution"))) {
    settings.map.grid.kind = GridKind::cube;
  }
  read_keys(settings, given);
  settle_grid(settings, given);
  require_named_files(command, settings, given);

  derive_noise(settings, given);
  load_detectors(settings);
  load_spin_axes(settings, given);
  derive_sampling(settings, given);
  derive_baselines(settings);
  check_settings(command, settings, given);

  for (const std::string& key : key_names()) {
    if (given.has(key)) settings.given_keys.push_back(key);
  }
  return settings;
}

}  // namespace ringscan
