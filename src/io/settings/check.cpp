#include <algorithm>
#include <limits>
#include <set>

#include "core/error.hpp"
#include "core/log.hpp"
#include "io/settings/given.hpp"
#include "io/text/temperature_unit.hpp"

namespace ringscan {
namespace {

void check_destriping(const Settings& settings, const GivenKeys& given, bool simulated) {
  const Settings::Destripe& destripe = settings.destripe;
  const bool pairs = destripe.weights == CrossingWeights::pairs;
  if (pairs && settings.map.polarised) {
    throw InputError("{}: it compares temperatures only; map.stokes = IQU needs destripe.weights = ml",
                     given.describe("destripe.weights"));
  }
  if (destripe.method == DestripeMethod::optimal) {
    if (settings.solver.method == SolverMethod::assembled || settings.solver.method == SolverMethod::direct) {
      throw InputError("{}: destripe.method = optimal builds no matrix; use auto or matrix-free",
                       given.describe("solver.method"));
    }
  }
  const Grid& grid = settings.map.grid;
  const std::string level(grid.level_name());
  if ((simulated || given.has("map." + level)) && settings.crossing_grid().level < grid.level) {
    throw InputError("{}: crossings cannot be coarser than the map, whose map.{} is {}",
                     given.describe("destripe." + level), level, grid.level);
  }
  if (simulated && destripe.baselines_per_ring > settings.scan.samples_per_ring) {
    throw InputError("{}: a ring has only {} samples (scan.samples_per_ring)",
                     given.describe("destripe.baselines_per_ring"), settings.scan.samples_per_ring);
  }
}

void check_simulation(const Settings& settings, const GivenKeys& given) {
  const std::vector<Split>& splits = settings.map.splits;
  if (std::count(splits.begin(), splits.end(), Split::half_ring) > 0 &&
      settings.scan.spins_per_ring % 2 != 0) {
    throw InputError("{}: half_ring needs an even scan.spins_per_ring, not {}", given.describe("map.splits"),
                     settings.scan.spins_per_ring);
  }
  if (!settings.instrument.select.empty() && settings.instrument.detectors.empty()) {
    throw InputError("{}: there is no table to select from; give instrument.detectors",
                     given.describe("instrument.select"));
  }
}

void check_sky_unit(const Settings::Sky& sky, const GivenKeys& given) {
  if (sky.unit.empty()) return;
  if (!sky.map.empty()) {
    if (parse_temperature_unit(sky.unit)) return;
    throw InputError("{}: the unit of a map is one such as K_CMB, mK or uK_RJ", given.describe("sky.unit"));
  }
  if (!sky.spectrum.starts_with('/')) {
    log_warning("sky.unit is not used: it describes a file given as sky.map or sky.spectrum");
  } else if (find_spectrum_unit(sky.unit).has_other_words) {
    throw InputError("{}: the unit of a spectrum is one such as 'Dl uK^2', 'Cl K^2' or 'Dl dimensionless'",
                     given.describe("sky.unit"));
  }
}

void check_input(Command command, const Settings& settings, const GivenKeys& given) {
  const std::vector<std::string>& streams = settings.input.streams;
  if (command == Command::destripe && streams.empty()) {
    throw InputError("destripe needs the files to read: --input.streams FILE...");
  }
  if (!streams.empty() && command != Command::destripe && command != Command::plan) {
    log_warning("input.streams is not used: only the command destripe reads streams");
  }
  std::set<std::string_view> seen;
  for (const std::string& path : streams) {
    if (!seen.insert(path).second) {
      throw InputError("{}: input.streams lists {} twice", given.at("input.streams").origin, path);
    }
  }
}

}  // namespace

void check_settings(Command command, const Settings& settings, const GivenKeys& given) {
  const bool simulated =
      command != Command::destripe && (command != Command::plan || settings.input.streams.empty());
  check_input(command, settings, given);
  check_destriping(settings, given, simulated);
  if (simulated) check_simulation(settings, given);
  if (simulated) check_sky_unit(settings.sky, given);
  if (settings.mc.count > std::numeric_limits<int>::max() - settings.mc.first) {
    throw InputError("mc.first + mc.count must be below 2^31, but they are {} and {}", settings.mc.first,
                     settings.mc.count);
  }
}

}  // namespace ringscan
