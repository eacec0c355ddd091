#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "core/units.hpp"
#include "mapping/options.hpp"
#include "noise/noise_spectrum.hpp"
#include "noise/radiometer.hpp"
#include "scan/strategy.hpp"
#include "sky/dipole.hpp"
#include "sky/grid.hpp"

namespace ringscan {

enum class Command { run, simulate, destripe, mc, merge, study, plan };
enum class Split { half_ring, survey, odd_even, detector };

inline std::string name_of(Split split) {
  constexpr std::array kNames{"half_ring", "survey", "odd_even", "detector"};
  return kNames[static_cast<std::size_t>(split)];
}

struct Detector {
  std::string name;
  /// Keys its random numbers: its row in the table, whichever rows are selected.
  std::uint32_t id = 0;
  Beam beam;
  double net_uk_sqrt_s = 0;  ///< Thermodynamic. Zero means no noise at all.
  NoiseSpectrum noise;
};

/// Every setting, checked, with derived values filled in and paths made absolute. An empty string or
/// optional is a key that was not given. docs/settings.md describes the keys.
struct Settings {
  ScanStrategy scan;
  std::string scan_table;
  double samples_per_beam = 3;

  Beam beam;
  bool convolve = false;
  bool smear = true;  ///< With `convolve`: also average along the arc swept in one sample.

  Radiometer radiometer;

  struct Instrument {
    std::string detectors;
    std::vector<std::string> select;
    std::vector<std::string> overrides;  ///< Keys that hold for every detector, whatever the table says.
  } instrument;

  struct Noise {
    NoiseSpectrum spectrum;
    double net_uk_sqrt_s = 0;
    int series_rings = 0;
    NoiseMethod method = NoiseMethod::automatic;
    /// One signal added to all detectors, relative to their mean white level; absent if the knee is 0.
    double common_knee_hz = 0;
    double common_slope = 1;
  } noise;

  struct Flags {
    std::string table;
    double ring_fraction = 0;
    double sample_fraction = 0;
    std::uint64_t seed = 1;
  } flags;

  struct Sky {
    std::string spectrum = "lcdm";  ///< "none" where `map` replaces it.
    std::string map;
    std::string unit;
    std::vector<std::string> columns;
    std::optional<Frame> frame;
    int lmax = 0;  ///< 0: 3 Nside - 1, or twice a cube face's side, and no more than the spectrum has.
    std::uint64_t seed = 1;
    bool dipole = false;
  } sky;

  struct Map {
    Grid grid{GridKind::healpix, 256, Frame::ecliptic};
    bool polarised = false;
    double max_condition = 100;
    std::vector<Split> splits;
    std::vector<Split> named_splits;  ///< The others come from "all", and are made only where they can be.
  } map;

  struct Destripe {
    DestripeMethod method = DestripeMethod::baselines;
    int baselines_per_ring = 1;
    double baseline_s = 0;  ///< 0: not given. If given, `baselines_per_ring` is the nearest count.
    CrossingWeights weights = CrossingWeights::ml;
    int crossing_level = 0;  ///< Nside or resolution of the crossings; 0: the map's.
    std::string mask;
    std::string mask_column;
    std::optional<Frame> mask_frame;
    Subtracted subtract = Subtracted::none;
  } destripe;

  SolverOptions solver;

  struct Input {
    std::vector<std::string> streams;
    std::optional<Frame> frame;
    std::string unit;
    std::vector<std::string> signal;
  } input;

  struct Run {
    std::uint64_t seed = 1;
    int realisation = 0;
    double memory_limit_mb = 0;  ///< For each rank; 0: what the machine or the job allows.
  } run;

  struct MonteCarlo {
    int first = 0;
    int count = 100;
    int groups = 1;
    bool spectra = false;
    bool maps = false;
    double checkpoint_s = 30;
  } mc;

  struct Output {
    std::string dir = "ringscan-out";
    TemperatureScale units = TemperatureScale::cmb;
    bool streams = true;
    bool spectra = false;
    bool overwrite = false;
  } output;

  /// The selected rows of the detector table, or the one detector of [beam] and [noise].
  std::vector<Detector> detectors;
  /// For each key that the detector table replaces in all selected rows, the column that does so.
  std::map<std::string, std::string> replacing_columns;

  /// The keys that the user gave, as "section.key".
  std::vector<std::string> given_keys;
  /// Those given a value other than their default, even if another key then took their place.
  std::set<std::string> changed_keys;
  /// For each of the latter, that other key.
  std::map<std::string, std::string> replacing_keys;

  Grid crossing_grid() const {
    return {map.grid.kind, destripe.crossing_level > 0 ? destripe.crossing_level : map.grid.level,
            map.grid.frame};
  }
};

}  // namespace ringscan
