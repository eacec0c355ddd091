#pragma once

#include <vector>

#include "core/array.hpp"
#include "core/slab.hpp"
#include "noise/noise_spectrum.hpp"
#include "sky/grid.hpp"

namespace ringscan {

/// An unbroken stretch of one detector's samples, held by one rank: a ring, or a piece of a continuous
/// scan. Values reach the map-maker a segment at a time.
struct Segment {
  int32_t detector = 0;
  int64_t index = 0;  ///< The ring, or the piece's place in time among its detector's pieces.
  Slab baselines;     ///< Positions in `Samples::baseline_start`.
  /// E of each sample, in the values' unit, unless `Samples::sigma` says otherwise.
  double sigma = 1;
  /// Only the noise prior of the optimal method reads these three.
  double sample_time_s = 1;
  bool closed = false;  ///< A ring: its end joins its start.
  NoiseSpectrum noise;
};

/// All that the map-maker knows of one rank's data, apart from the values. A rank holds fewer than 2^31
/// samples. Baselines are numbered through the ranks in rank order.
struct Samples {
  Grid grid;
  Grid crossing_grid;             ///< Equal to `grid` unless `crossing_pixel` is in use.
  bool polarised = false;         ///< Solve for I, Q, U. The same on all ranks, like the grids.
  Array<int32_t> pixel;           ///< Nested; negative where flagged.
  Array<int32_t> crossing_pixel;  ///< Empty if the grids are equal.
  Array<double> sigma;            ///< E of each sample, positive; empty where each segment has one E.
  /// A sample is I + q Q + u U, with Q and U in the COSMO convention of the grid's frame.
  Array<float> q;
  Array<float> u;
  /// Each baseline's first sample, then the number of samples. Baselines tile the samples.
  std::vector<int64_t> baseline_start{0};
  std::vector<Segment> segments;  ///< They tile the baselines.

  int64_t baseline_count() const { return std::ssize(baseline_start) - 1; }
  Slab samples_of(const Segment& segment) const {
    return {baseline_start[segment.baselines.begin], baseline_start[segment.baselines.end]};
  }

  /// Appends a segment of `length` samples, cut into `baselines` nearly equal baselines.
  void add_segment(Segment segment, int64_t length, int64_t baselines) {
    const int64_t first = baseline_start.back();
    segment.baselines = {baseline_count(), baseline_count() + baselines};
    for (int64_t b = 1; b <= baselines; ++b) baseline_start.push_back(first + b * length / baselines);
    segments.push_back(segment);
  }
};

}  // namespace ringscan
