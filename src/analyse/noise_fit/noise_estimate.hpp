#pragma once

#include "analyse/noise_fit/spectrum_fit.hpp"
#include "model/timeline/housekeeping.hpp"
#include "solve/calibration/calibrator.hpp"

namespace ringscan {

/// One detector's noise, as its own samples show it.
struct NoiseEstimate {
  std::string name;
  double stated_sigma;   ///< This is the mean white level that its samples state, which the fit scales.
  double sample_time_s;  ///< A sample integrates for this long, over all its spins.
  PowerBands bands;
  SpectrumFit fit;
  /// The frequency of the strongest line that was kept out of the fit. For a weak line, or one of under 8
  /// cycles a segment, it is that of the line's band.
  double line_hz = NAN;
  /// The share of the white variance that may be sky within the pixels. It is 0 where that is harmless.
  double sky_share = 0;

  double sigma() const { return stated_sigma * fit.noise.scale; }
  /// Whether a white level, a knee and a slope fail to describe the spectrum: chi2 is above 3 a band.
  bool misses_spectrum() const { return fit.chi2 > 3; }
};

/// The fewest samples in a baseline of the trial map, for data of so many samples. It bounds the memory.
inline int shortest_trial_baseline(double samples) {
  return samples < 4e6 ? 2 : 16;
}

/// Fits the spectrum of the streams less their map, which is made with short baselines and a prior whatever
/// the `options`' method. Its pixels are finer than the job's if those hold much sky. What that map absorbs
/// and what gaps spread is learnt from twins of the noise. Lines are taken out first. The result is the same
/// on all ranks, which must call it together. Throws `FitFailure` if the values, and not the flags, defeat
/// it.
std::vector<NoiseEstimate> estimate_noise(const Comm& comm, const Replay& replay, Housekeeping& housekeeping,
                                          MapMakerOptions options, const std::vector<std::string>& names);

}  // namespace ringscan
