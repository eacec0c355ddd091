#pragma once

#include <vector>

#include "solve/priors/harmonic_basis.hpp"
#include "solve/priors/steep_noise.hpp"

// The rules by which the map-maker models the correlated noise within one segment. Whatever predicts the
// map-maker's behaviour, such as the covariance and the calibration, takes them from here.
namespace ringscan {

/// The prior of the harmonics within one segment, which it takes to be independent of each other. Segments
/// with equal priors share their precisions, so it serves as the key of a cache.
struct HarmonicPrior {
  /// Its step is a sample or a baseline.
  MeanSpectrum spectrum;
  HarmonicSet harmonics;
  /// The caller sets `reach.is_predicted` where `Trends` predicts the segment's slope.
  SlowReach reach;
  bool is_of_baselines = false;

  /// The prior of the optimal method, for one part of a segment's noise: its own, or the common mode.
  /// `ties_offsets` tells whether a prior also ties the segments' offsets together, and `span_s` is the
  /// mission's span.
  static HarmonicPrior of_samples(const Segment& segment, int64_t samples, const NoiseSpectrum& noise,
                                  bool ties_offsets, double span_s);
  /// The prior of a segment's baselines, each of `baseline_samples` samples. They take up the common mode
  /// together with the detector's own noise. Only a ring of averaged spins has this prior in the map-maker;
  /// the baselines of raw samples have a `SeriesPrior` of the same spectrum.
  static HarmonicPrior of_baselines(const Segment& segment, double baseline_samples, double span_s);

  /// The eigenvalue of the prior's precision for each harmonic, relative to the white weight of one step.
  /// That of a harmonic's amplitude is `squared_norm` times as large. The first is zero, for the offset is
  /// free. The list ends at the last harmonic worth solving for, and holds all harmonics of baselines.
  std::vector<double> precisions() const;

  auto operator<=>(const HarmonicPrior&) const = default;
};

/// The samples in a typical baseline of a segment whose first baseline has `first_baseline` of them.
double typical_baseline_samples(const Segment& segment, int64_t samples, int64_t first_baseline);

/// Whether the prior of the segment's baselines is a `HarmonicPrior` about their mean.
inline bool baselines_have_harmonics(const Segment& segment) {
  return segment.spins > 1 && segment.baselines.size() > 1;
}

/// Whether the prior of the segment's baselines leaves their slope to `Trends`.
inline bool baselines_have_trend(const Segment& segment) {
  return baselines_have_harmonics(segment) && (is_steep(segment.noise) || is_steep(segment.common));
}

}  // namespace ringscan
