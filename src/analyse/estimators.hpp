#pragma once

#include <memory>
#include <string>
#include <vector>

#include "base/mpi/comm.hpp"
#include "sphere/grids/sky_map.hpp"

// All ranks must call each function here that takes a `Comm`.
namespace ringscan {

class KnownEModes;
class SharedSpectra;

/// These are the maps of one realisation, in kelvin, all on the same slab of pixels.
struct MapSet {
  const SkyMap& sensitivity;        ///< The paper's M_S is the white noise of each pixel.
  const SkyMap& sky;                ///< M_G maps the sky without noise.
  const SkyMap& white;              ///< M_W maps the sky with white noise.
  const SkyMap& total;              ///< M_T maps the whole stream, with its stripes.
  const SkyMap& destriped;          ///< M_D is M_T after destriping.
  bool simulated = true;            ///< For real data, `sky` and `white` are empty.
  KnownEModes* e_modes = nullptr;   ///< It is null unless the E modes of `sky` are known.
  SharedSpectra* shared = nullptr;  ///< Measuring spectra needs it.
  /// Sets of maps with the same token have the same sky. It is null for real data.
  std::shared_ptr<const void> sky_token{};
};

/// Coverage tells how much of the sky the scan sees, and how deeply, in intensity.
struct Coverage {
  double observed_pixels = 0;
  double sky_percent = 0;
  double rms_white = 0;  ///< The paper's rms_W is the mean sensitivity of an observed pixel, in kelvin.
};
Coverage measure_coverage(const Comm& comm, const SkyMap& sensitivity);

/// These are the means of each map's intensity less the sky's, in kelvin.
struct Offsets {
  double white = 0;
  double total = 0;
  double destriped = 0;
};

struct Estimate {
  std::string name;  ///< This is its key in summary.json, which ends in its unit.
  double value;      ///< It is NaN where undefined, as a ratio is without noise.
};

struct Judgement {
  Offsets offsets;
  std::vector<Estimate> estimates;

  /// Returns the estimate of that name, or NaN if there is none.
  double value(const std::string& name) const;
};

/// Returns the estimators of the paper's section 6, and the stripes measured directly. Real data have none.
Judgement judge_maps(const Comm& comm, const MapSet& maps, const Coverage& coverage);

/// These figures compare a difference of two maps with the noise predicted for it, over the pixels that have
/// both.
struct NullStatistics {
  double pixels = 0;
  double rms = 0;
  double predicted_rms = 0;
  double chi2 = 0;
};
/// Measures one Stokes component of the difference, about zero.
NullStatistics judge_null_map(const Comm& comm, const SkyMap& difference, const SkyMap& sensitivity,
                              int component);

/// Returns `map - other`, less the mean of its intensity.
SkyMap residual_map(const Comm& comm, const SkyMap& map, const SkyMap& other);

/// Returns the variance that stripes add to one sample, relative to the white noise's (Janssen et al. 1996).
double janssen_excess(double sample_time_s, double knee_hz, double samples_per_ring);

}  // namespace ringscan
