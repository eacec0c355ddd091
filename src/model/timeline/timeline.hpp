#pragma once

#include <vector>

#include "base/array.hpp"
#include "base/slab.hpp"
#include "model/noise/noise_spectrum.hpp"
#include "sphere/grids/grid.hpp"

namespace ringscan {

/// An unbroken stretch of one detector's samples, held by one rank: a ring, or a piece of a continuous scan.
/// Samples pass from a source to the map-maker a segment at a time.
struct Segment {
  int32_t detector = 0;
  int64_t index = 0;  ///< The ring, or the piece's place in time among its detector's pieces.
  Slab baselines;     ///< Its baselines, as positions in `Timeline::baseline_start`.
  /// The members from here on are read only by what models the noise or the dipole.
  double sample_time_s = 1;
  bool closed = false;  ///< The segment is a ring, whose end joins its start.
  NoiseSpectrum noise;
  /// The spectrum of a signal in all detectors, relative to their mean white level. Segments that share the
  /// signal follow each other on one rank, and have the same start and length.
  NoiseSpectrum common{};
  double start_s = 0;
  int32_t spins = 1;          ///< The spins that are averaged into a ring.
  int32_t stream = 0;         ///< It tells apart the streams of one demodulated detector.
  int32_t series = 0;         ///< Segments of different series have independent noise.
  int32_t series_length = 0;  ///< The segments after which a series is periodic; 0 if it is not.
};

/// The grids on which samples are mapped. They are the same on all ranks.
struct MapGrids {
  Grid grid;
  Grid crossing_grid;      ///< Crossings are found on this grid, which is `grid` or a finer one.
  bool polarised = false;  ///< The map has Q and U beside I.

  bool has_finer_crossings() const { return crossing_grid != grid; }
  int stokes() const { return polarised ? 3 : 1; }
};

/// How one rank's samples are cut. Baselines are numbered through the ranks in rank order.
struct Timeline : MapGrids {
  /// Each baseline's first sample, then the number of samples. Baselines tile the samples.
  std::vector<int64_t> baseline_start{0};
  std::vector<Segment> segments{};  ///< They tile the baselines.

  int64_t sample_count() const { return baseline_start.back(); }
  int64_t baseline_count() const { return std::ssize(baseline_start) - 1; }
  Slab samples_of(std::size_t segment) const {
    const Slab baselines = segments[segment].baselines;
    return {baseline_start[baselines.begin], baseline_start[baselines.end]};
  }

  /// Returns the time that a segment took, with all of its spins.
  double seconds_in(std::size_t segment) const {
    return static_cast<double>(samples_of(segment).size()) * segments[segment].sample_time_s *
           segments[segment].spins;
  }

  /// Calls `work(baseline, its samples within the segment)`.
  template <class Work>
  void for_each_baseline(std::size_t segment, Work work) const {
    const Slab own = segments[segment].baselines;
    const int64_t first = baseline_start[own.begin];
    for (int64_t b = own.begin; b < own.end; ++b)
      work(b, Slab{baseline_start[b] - first, baseline_start[b + 1] - first});
  }

  /// Appends a segment of `length` samples, cut into `baselines` nearly equal baselines.
  void add_segment(Segment segment, int64_t length, int64_t baselines) {
    const int64_t first = sample_count();
    segment.baselines = {baseline_count(), baseline_count() + baselines};
    for (int64_t b = 1; b <= baselines; ++b) baseline_start.push_back(first + b * length / baselines);
    segments.push_back(segment);
  }

  /// Appends a segment of `length` samples, in which all baselines but the last have `baseline_length`.
  void add_segment_of_baselines(Segment segment, int64_t length, int64_t baseline_length) {
    segment.baselines.begin = baseline_count();
    for (const int64_t end = sample_count() + length; sample_count() < end;)
      baseline_start.push_back(std::min(sample_count() + baseline_length, end));
    segment.baselines.end = baseline_count();
    segments.push_back(segment);
  }
};

/// Where a rank's segments lie in a scan of rings, in the order (ring, detector). A continuous scan has no
/// rings.
struct RingLayout {
  int64_t detectors = 0;
  int64_t rings = 0;
  Slab mine;
};

}  // namespace ringscan
