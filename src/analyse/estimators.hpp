#pragma once

#include <memory>
#include <string>
#include <vector>

#include "base/mpi/comm.hpp"
#include "sphere/grids/sky_map.hpp"

namespace ringscan {

class KnownEModes;
class SpectrumMeter;

/// The maps of one realisation, in kelvin, all on the same slab of pixels.
struct MapSet {
  const SkyMap& sensitivity;       ///< M_S
  const SkyMap& sky;               ///< M_G
  const SkyMap& white;             ///< M_W
  const SkyMap& total;             ///< M_T
  const SkyMap& destriped;         ///< M_D
  bool simulated = true;           ///< If not, M_G and M_W are empty.
  KnownEModes* e_modes = nullptr;  ///< Those of M_G, if a simulation measures spectra.
  /// Where realisations of one scan keep what measures their spectra. It may be null.
  std::shared_ptr<const SpectrumMeter>* meter = nullptr;
};

/// What the scan alone decides, from the intensity's sensitivity.
struct Coverage {
  double observed_pixels = 0;
  double sky_percent = 0;
  double rms_white = 0;  ///< The paper's rms_W: the mean sensitivity of an observed pixel, in kelvin.
};
/// Collective.
Coverage measure_coverage(const Comm& comm, const SkyMap& sensitivity);

/// The mean of each map's intensity less the sky's, in kelvin.
struct Offsets {
  double white = 0;
  double total = 0;
  double destriped = 0;
};

struct Estimate {
  std::string name;  ///< Its key in summary.json, which ends in its unit.
  double value;      ///< NaN where undefined, as a ratio is without noise.
};

struct Judgement {
  Offsets offsets;
  std::vector<Estimate> estimates;

  /// NaN if there is none.
  double value(const std::string& name) const;
};

/// The estimators of the paper's section 6, and the stripes measured directly; none unless `simulated`.
/// Collective.
Judgement judge_maps(const Comm& comm, const MapSet& maps, const Coverage& coverage);

/// How a difference of two maps compares with the noise predicted for it, over the pixels that have both.
struct NullStatistics {
  double pixels = 0;
  double rms = 0;
  double predicted_rms = 0;
  double chi2 = 0;
};
/// Of one component, about zero. Collective.
NullStatistics judge_null_map(const Comm& comm, const SkyMap& difference, const SkyMap& sensitivity,
                              int component);

/// `map - other`, less the mean of its intensity. Collective.
SkyMap residual_map(const Comm& comm, const SkyMap& map, const SkyMap& other);

/// Janssen et al. (1996): the variance that stripes add to one sample, relative to the white noise's.
double janssen_excess(double sample_time_s, double knee_hz, double samples_per_ring);

}  // namespace ringscan
