#pragma once

#include <functional>

#include "solve/covariance/segment_noise.hpp"
#include "solve/covariance/shared_noise.hpp"
#include "solve/map_maker.hpp"

namespace ringscan {

/// What the covariance needs of a segment. The rank that has its samples makes it for all.
struct WeighedSegment {
  Segment segment;
  int64_t number = 0;  ///< This counts through the segments of all ranks.
  int64_t first_baseline_samples = 0;
  /// The white level that the map-maker's prior takes the spectrum to be relative to.
  double sigma = 0;
  /// The white level that the spectrum is truly relative to.
  double noise_sigma = 0;
  /// The samples' shares are kept only where noise is filtered sample by sample.
  Stretches stretches;
  StretchNoise noise;  ///< This is the segment's own correlated noise.
  /// These give the common mode at the samples. Only the first of its segments has them.
  FilterGains common_gains;
  /// The sums of each of the `trend_shapes` that are in use, but for the first.
  std::array<std::vector<float>, kTrendTerms> shapes;

  auto parts() {
    return std::tie(segment, number, first_baseline_samples, sigma, noise_sigma, stretches, noise,
                    common_gains, shapes);
  }
};

/// Shows every rank the segments of all ranks, as the map-maker weighs them.
class WeighedSegments {
 public:
  /// All ranks must call it. The map-maker and the source must outlive it. `detector_sigmas` are as for
  /// `MapCovariance`.
  WeighedSegments(MapMaker& map_maker, SampleSource& source, bool optimal,
                  std::vector<double> detector_sigmas);

  /// The least white level of any sample. It is the unit of all others, which keeps them in the range of
  /// floats.
  double sigma_unit() const { return sigma_unit_; }
  /// The number of pixels that are solved for: the observed ones of the map, and then those of finer
  /// crossings.
  int32_t unknown_pixels() const { return unknown_pixels_; }
  /// The unknown of each pixel of the map, or -1.
  const std::vector<int32_t>& map_unknowns() const { return map_unknowns_; }

  /// For each segment of all ranks, this is 1 if any of its samples is a crossing.
  const std::vector<int32_t>& has_crossings() const { return has_crossings_; }

  /// Visits all segments in groups: those that share a common mode, or else a few that meet the same pixels.
  /// All ranks must call it.
  void for_each(const SharedNoise& shared, const std::function<void(std::span<WeighedSegment>)>& visit);

 private:
  /// Sets `samples_` to a segment's samples, and returns its `WeighedSegment::sigma`.
  double weigh(std::size_t segment);
  /// Whether one of this rank's segments shares a common mode with the one before it.
  bool follows_in_group(std::size_t segment) const;
  WeighedSegment describe(std::size_t segment, const SharedNoise& shared);

  ScanTables& tables_;
  SampleSource& source_;
  bool optimal_;
  std::vector<double> detector_sigmas_;
  std::vector<Slab> numbers_;  ///< These are the numbers of each rank's segments.
  double sigma_unit_ = 0;
  double least_gain_ = 0;  ///< This is the least ratio of a sample's weight in the crossings to its own.
  int32_t unknown_pixels_ = 0;
  std::vector<int32_t> map_unknowns_, crossing_unknowns_, has_crossings_;
  Placement placement_;
  std::vector<WeighedSample> samples_;
  SegmentNoise noise_;
  /// The `trend_shapes` at the samples of the latest segment.
  std::array<std::vector<float>, kTrendTerms> shapes_;
};

}  // namespace ringscan
