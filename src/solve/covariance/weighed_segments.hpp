#pragma once

#include <functional>

#include "solve/map_maker.hpp"

namespace ringscan {

/// How a sample enters the fit of one unknown pixel.
struct PixelTerm {
  int32_t pixel = -1;
  float weight = 0;
};

struct WeighedSample {
  /// In the crossings, and in the map if that is another pixel or the sample is no crossing. The second
  /// weighs so little that it leaves the baselines as they are.
  std::array<PixelTerm, 2> terms{};
  float q = 0, u = 0;
  float sigma = 0;  ///< Zero where it takes no part.
};

struct WeighedSegment {
  Segment segment;
  int64_t number;  ///< Among those of all ranks.
  std::span<const WeighedSample> samples;
  std::span<const int32_t> baseline_lengths;
  /// The E that its spectrum is relative to, in the map-maker's prior.
  double sigma;
  /// The white level that it is truly relative to.
  double noise_sigma;
};

/// Shows every rank the segments of all, as the map-maker weighs them. Noise is in units of `sigma_unit`.
class WeighedSegments {
 public:
  /// All calls are collective. The first two must outlive it. Each detector's correlated noise is relative to
  /// its entry in `detector_sigmas`, or without those to each segment's E.
  WeighedSegments(MapMaker& map_maker, SampleSource& source, bool optimal,
                  std::vector<double> detector_sigmas);

  double sigma_unit() const { return sigma_unit_; }
  int64_t segment_count() const { return numbers_.back().end; }
  /// The observed pixels of the map come first, and then those of finer crossings.
  int32_t unknown_pixels() const { return unknown_pixels_; }
  /// The unknown of each pixel of the map, or -1.
  const std::vector<int32_t>& map_unknowns() const { return map_unknowns_; }

  /// For the segments of all ranks, 1 where any sample is a crossing.
  const std::vector<int32_t>& has_crossings() const { return has_crossings_; }

  /// Segments that share a common mode come together, and others alone.
  void for_each(const std::function<void(std::span<const WeighedSegment>)>& visit);

 private:
  /// Appends a segment's samples, and gives its `sigma`.
  double weigh(std::size_t segment, std::vector<WeighedSample>& samples);

  ScanTables& tables_;
  SampleSource& source_;
  bool optimal_;
  std::vector<double> detector_sigmas_;
  std::vector<Slab> numbers_;
  double sigma_unit_ = 0;
  double least_gain_ = 0;  ///< Of a crossing's weight over the sample's own.
  int32_t unknown_pixels_ = 0;
  std::vector<int32_t> map_unknowns_, crossing_unknowns_, has_crossings_;
  Placement placement_;
};

}  // namespace ringscan
