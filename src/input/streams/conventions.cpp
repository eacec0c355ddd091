#include "input/streams/conventions.hpp"

#include <algorithm>
#include <set>

#include "core/log.hpp"
#include "input/tables/detector_table.hpp"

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
    require(file.is_own() == first.is_own(), "only one of them is in ringscan's own layout");
    require(file.has_sigma == first.has_sigma, "only one of them gives its noise level");
    require(file.lacks_intensity == first.lacks_intensity, "one holds only demodulated Q and U");
    if (!file.is_own()) continue;
    require(file.layout != Layout::rings || file.samples == first.samples,
            fmt::format("their rings have {} and {} samples", first.samples, file.samples));
    require(file.names == first.names, "their detectors differ");
  }
}

Grid settle_grid(const std::vector<FileSummary>& files, const StreamsRequest& request) {
  Grid grid = request.grid;
  const auto pixelised = std::ranges::find_if(files, has_pixels);
  const FileSummary& model = pixelised != files.end() ? *pixelised : files.front();
  if (!request.map_frame_given) grid.frame = model.grid.frame;
  if (!has_pixels(model)) return grid;
  if (!request.kind_given) grid.kind = model.grid.kind;
  if (!request.level_given) grid.level = model.grid.level;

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
    if (file.grid.level < grid.level || (!request.level_given && file.grid.level != grid.level)) {
      throw InputError("{0}: its pixels have {1} {2}, but the map has {3}; set map.{1} to {4} or less",
                       file.path, grid.level_name(), file.grid.level, grid.level,
                       std::min(file.grid.level, grid.level));
    }
  }
  return grid;
}

int settle_crossing_level(const std::vector<FileSummary>& files, const Grid& grid, int level) {
  if (level == 0) {
    level = files.front().crossing_level;
    for (const FileSummary& file : files) {
      if (file.crossing_level == level) continue;
      throw InputError("{} and {} have their crossings on different grids; set destripe.{}",
                       files.front().path, file.path, grid.level_name());
    }
    if (level == 0) return 0;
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
  return level;
}

void settle_units(std::vector<FileSummary>& files, const StreamsRequest& request, Conventions& found) {
  const bool frequency_given = request.frequency_ghz > 0;
  const auto is_mapped = [](const FileSummary& file) { return !usable_rows(file).empty(); };
  const FileSummary& first = *std::ranges::find_if(files, is_mapped);
  found.units = request.units.value_or(first.unit.scale);
  found.frequency_ghz = frequency_given ? request.frequency_ghz : first.frequency_ghz;
  for (FileSummary& file : files) {
    if (!is_mapped(file)) continue;
    const double frequency_ghz = frequency_given ? request.frequency_ghz : file.frequency_ghz;
    if (file.unit.scale != found.units && !(frequency_ghz > 0)) {
      throw InputError("{}: is in {} and names no single frequency; to get {}, set radiometer.frequency_ghz",
                       file.path, name_of(file.unit.scale), name_of(found.units));
    }
    file.scale_factor = scale_factor(file.unit.scale, found.units, frequency_ghz, file.cmb_k);
    file.value_factor = file.unit.kelvin * file.scale_factor;
    if (!(file.value_factor > 0 && is_measurement(file.value_factor))) {
      throw InputError("{}: its unit cannot be converted at {} GHz", file.path, frequency_ghz);
    }
    file.cmb_in_values = file.cmb_k / file.unit.kelvin *
                         scale_factor(TemperatureScale::cmb, file.unit.scale, frequency_ghz, file.cmb_k);
  }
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
void settle_bands(std::vector<FileSummary>& files) {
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

void check_dipole(const FileSummary& file, const StreamsRequest& request) {
  const std::string_view key = request.dipole_key();
  if (key.empty()) return;
  if (request.calibration.calibrates() && file.simulated && !file.has_orbital_dipole &&
      file.cmb_k == kCmbKelvin)
    throw InputError("{}: was simulated without sky.dipole, on which {} calibrates", file.path, key);
  if (!file.has_velocity) {
    throw InputError("{}: {} needs the observer's velocity, {}", file.path, key,
                     file.is_own()                  ? "as the dataset /velocity_km_s"
                     : file.layout == Layout::toast ? "as TOAST's shared/velocity"
                                                    : "so its times must be dates");
  }
  if (!(file.cmb_in_values > 0)) {
    throw InputError("{}: is in K_RJ and names no single frequency; {} needs radiometer.frequency_ghz",
                     file.path, key);
  }
}

}  // namespace

Conventions settle_conventions(std::vector<FileSummary>& files, const StreamsRequest& request) {
  select_detectors(files, request.select);
  require_alike(files);
  const Grid grid = settle_grid(files, request);
  Conventions found{{grid, grid, request.polarised},
                    settle_crossing_level(files, grid, request.crossing_level)};
  if (found.crossing_level > 0) found.grids.crossing_grid.level = found.crossing_level;
  settle_bands(files);
  settle_units(files, request, found);
  warn_of_simulated_dipole(files.front(), request.subtract);
  for (const FileSummary& file : files) {
    if (usable_rows(file).empty()) continue;
    check_dipole(file, request);
    if (!request.polarised || file.has_polarisation) continue;
    throw InputError("{}: map.stokes = IQU needs /psi, or /q_weight and /u_weight", file.path);
  }
  return found;
}

}  // namespace ringscan::streams
