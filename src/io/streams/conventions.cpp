#include "io/streams/conventions.hpp"

#include <algorithm>
#include <set>

#include "core/log.hpp"
#include "io/tables/detector_table.hpp"

namespace ringscan::streams {
namespace {

bool has_pixels(const FileSummary& file) {
  return file.grid.level > 0;
}

void require_alike(const std::vector<FileSummary>& files) {
  const FileSummary& first = files.front();
  for (const FileSummary& file : files) {
    const auto require = [&](bool alike, std::string_view what) {
      if (!alike) throw InputError("{} and {} cannot be mapped together: {}", first.path, file.path, what);
    };
    require((file.layout == Layout::rings) == (first.layout == Layout::rings),
            "one holds rings and the other a continuous scan");
    require(file.has_sigma == first.has_sigma, "only one of them gives its noise level");
    require(file.lacks_intensity == first.lacks_intensity, "one holds only demodulated Q and U");
    if (file.layout != Layout::rings) continue;
    require(file.samples == first.samples,
            fmt::format("their rings have {} and {} samples", first.samples, file.samples));
    require(file.names == first.names, "their detectors differ");
  }
}

void adopt_grid(const std::vector<FileSummary>& files, Settings& settings) {
  Grid& grid = settings.map.grid;
  const bool level_given = is_given(settings, "map.nside") || is_given(settings, "map.resolution");
  const bool kind_given = level_given || is_given(settings, "map.grid") ||
                          is_given(settings, "destripe.nside") || is_given(settings, "destripe.resolution");
  const auto pixelised = std::ranges::find_if(files, has_pixels);
  const FileSummary& model = pixelised != files.end() ? *pixelised : files.front();
  if (!is_given(settings, "map.frame")) grid.frame = model.grid.frame;
  if (!has_pixels(model)) return;
  if (!kind_given) grid.kind = model.grid.kind;
  if (!level_given) grid.level = model.grid.level;

  for (const FileSummary& file : files) {
    if (!has_pixels(file)) continue;
    if (file.grid.kind != grid.kind) {
      throw InputError("{}: its pixels are on the {} grid, but map.grid is {}", file.path,
                       name_of(file.grid.kind), name_of(grid.kind));
    }
    if (file.grid.frame != grid.frame) {
      throw InputError("{}: its pixels are {}, and cannot be turned into map.frame = {}", file.path,
                       name_of(file.grid.frame), name_of(grid.frame));
    }
    if (file.grid.level < grid.level || (!level_given && file.grid.level != grid.level)) {
      throw InputError("{0}: its pixels have {1} {2}, but the map has {3}; set map.{1} to {4} or less",
                       file.path, grid.level_name(), file.grid.level, grid.level,
                       std::min(file.grid.level, grid.level));
    }
  }
}

void adopt_crossings(const std::vector<FileSummary>& files, Settings& settings) {
  const Grid& grid = settings.map.grid;
  int& level = settings.destripe.crossing_level;
  if (level == 0) {
    level = files.front().crossing_level;
    for (const FileSummary& file : files) {
      if (file.crossing_level == level) continue;
      throw InputError("{} and {} have their crossings on different grids; set destripe.{}",
                       files.front().path, file.path, grid.level_name());
    }
    if (level == 0) return;
  }
  if (level < grid.level) {
    throw InputError("destripe.{0} is {1}, but crossings cannot be coarser than the map, which has {0} {2}",
                     grid.level_name(), level, grid.level);
  }
  for (const FileSummary& file : files) {
    const int finest = std::max(file.grid.level, file.crossing_level);
    if (has_pixels(file) && level > finest) {
      throw InputError("{0}: its finest pixels have {1} {2}, so destripe.{1} cannot be {3}", file.path,
                       grid.level_name(), finest, level);
    }
  }
}

void adopt_units(std::vector<FileSummary>& files, Settings& settings) {
  const bool frequency_given = is_given(settings, "radiometer.frequency_ghz");
  const auto is_mapped = [](const FileSummary& file) { return !usable_rows(file).empty(); };
  const FileSummary& first = *std::ranges::find_if(files, is_mapped);
  if (!is_given(settings, "output.units")) settings.output.units = first.unit.scale;
  for (FileSummary& file : files) {
    if (!is_mapped(file)) continue;
    const double frequency_ghz = frequency_given ? settings.radiometer.frequency_ghz : file.frequency_ghz;
    if (file.unit.scale != settings.output.units && !(frequency_ghz > 0)) {
      throw InputError("{}: is in {} and names no single frequency; to get {}, set radiometer.frequency_ghz",
                       file.path, name_of(file.unit.scale), name_of(settings.output.units));
    }
    file.scale_factor = scale_factor(file.unit.scale, settings.output.units, frequency_ghz, file.cmb_k);
    file.value_factor = file.unit.kelvin * file.scale_factor;
    if (!(file.value_factor > 0 && is_measurement(file.value_factor))) {
      throw InputError("{}: its unit cannot be converted at {} GHz", file.path, frequency_ghz);
    }
    file.cmb_in_values = file.cmb_k / file.unit.kelvin *
                         scale_factor(TemperatureScale::cmb, file.unit.scale, frequency_ghz, file.cmb_k);
  }
  if (!frequency_given && first.frequency_ghz > 0) settings.radiometer.frequency_ghz = first.frequency_ghz;
}

void select_detectors(std::vector<FileSummary>& files, const std::vector<std::string>& select) {
  if (select.empty()) return;
  std::set<std::string> distinct;
  for (const FileSummary& file : files) distinct.insert(file.names.begin(), file.names.end());
  const std::vector<std::string> names(distinct.begin(), distinct.end());
  const std::vector<bool> chosen = select_names(names, select, "input.streams");
  for (FileSummary& file : files) {
    for (std::size_t row = 0; row < file.names.size(); ++row) {
      if (!chosen[std::ranges::lower_bound(names, file.names[row]) - names.begin()])
        file.detectors[row].usable = false;
    }
  }
  if (usable_samples(files) == 0)
    throw InputError("instrument.select: every detector that it matches is cut or has no weight");
}

/// A file has a frequency if its selected detectors agree on one.
void adopt_bands(std::vector<FileSummary>& files) {
  std::set<double> all;
  for (FileSummary& file : files) {
    std::set<double> bands;
    for (const int64_t row : usable_rows(file)) {
      const double own = file.detectors[row].frequency_ghz;
      bands.insert(own > 0 ? own : file.frequency_ghz);
    }
    if (bands.size() == 1) file.frequency_ghz = *bands.begin();
    all.merge(bands);
  }
  all.erase(0);
  if (all.empty() || *all.rbegin() <= 1.1 * *all.begin()) return;
  log_warning(
      fmt::format("detectors from {:g} to {:g} GHz go into one map; instrument.select chooses among them",
                  *all.begin(), *all.rbegin()));
}

void warn_of_simulated_dipole(const FileSummary& file, Subtracted subtract) {
  if (!file.simulated) return;
  if (file.has_orbital_dipole && !file.has_velocity) {
    log_warning(
        fmt::format("{}: has no /velocity_km_s, so its orbital dipole stays in the sky that the "
                    "estimators compare with; simulate it again to mend that",
                    file.path));
  } else if (!file.has_orbital_dipole && subtract != Subtracted::none && file.cmb_k == kCmbKelvin) {
    log_warning(fmt::format("destripe.subtract takes away an orbital dipole that {} lacks", file.path));
  }
}

void check_dipole(const FileSummary& file, Subtracted subtract) {
  if (subtract == Subtracted::none) return;
  if (!file.has_velocity) {
    throw InputError("{}: destripe.subtract needs the observer's velocity, {}", file.path,
                     file.layout == Layout::rings   ? "as the dataset /velocity_km_s"
                     : file.layout == Layout::toast ? "as TOAST's shared/velocity"
                                                    : "so its times must be dates");
  }
  if (!(file.cmb_in_values > 0)) {
    throw InputError(
        "{}: is in K_RJ and names no single frequency; destripe.subtract needs radiometer.frequency_ghz",
        file.path);
  }
}

}  // namespace

bool is_given(const Settings& settings, std::string_view key) {
  return std::ranges::find(settings.given_keys, key) != settings.given_keys.end();
}

void adopt_conventions(std::vector<FileSummary>& files, Settings& settings) {
  select_detectors(files, settings.instrument.select);
  require_alike(files);
  adopt_grid(files, settings);
  adopt_crossings(files, settings);
  adopt_bands(files);
  adopt_units(files, settings);
  warn_of_simulated_dipole(files.front(), settings.destripe.subtract);
  for (const FileSummary& file : files) {
    if (usable_rows(file).empty()) continue;
    check_dipole(file, settings.destripe.subtract);
    if (!settings.map.polarised || file.has_polarisation) continue;
    throw InputError("{}: map.stokes = IQU needs /psi, or /q_weight and /u_weight", file.path);
  }
}

NoiseSpectrum noise_of(const FileSummary& file, std::size_t detector, const Settings& settings) {
  const NoiseSpectrum& keys = settings.noise.spectrum;
  const auto row = std::ranges::find(settings.detectors, file.names[detector], &Detector::name);
  NoiseSpectrum noise =
      file.detectors[detector].noise.value_or(row != settings.detectors.end() ? row->noise : keys);
  if (is_given(settings, "noise.knee_hz")) noise.knee_hz = keys.knee_hz;
  if (is_given(settings, "noise.slope")) noise.slope = keys.slope;
  if (is_given(settings, "noise.fmin_hz")) noise.fmin_hz = keys.fmin_hz;
  if (is_given(settings, "noise.drift_hz")) noise.drift_hz = keys.drift_hz;
  return noise;
}

}  // namespace ringscan::streams
