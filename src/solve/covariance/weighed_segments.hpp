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
  /// The first term is the sample's place in the crossings. The second is its place in the map, if that is
  /// another pixel or the sample is no crossing. It weighs so little that it leaves the baselines as they
  /// are.
  std::array<PixelTerm, 2> terms{};
  float q = 0, u = 0;  ///< These are its responses to Q and U.
  float sigma = 0;     ///< This is its white level, or zero if it takes no part.
};

struct WeighedSegment {
  Segment segment;
  int64_t number;  ///< This counts through the segments of all ranks.
  std::span<const WeighedSample> samples;
  std::span<const int32_t> baseline_lengths;
  /// The white level that the map-maker's prior takes the spectrum to be relative to.
  double sigma;
  /// The white level that the spectrum is truly relative to.
  double noise_sigma;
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

  /// Visits the segments that share a common mode together, and the others alone. All ranks must call it.
  void for_each(const std::function<void(std::span<const WeighedSegment>)>& visit);

 private:
  /// Appends a segment's samples, and returns its `WeighedSegment::sigma`.
  double weigh(std::size_t segment, std::vector<WeighedSample>& samples);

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
};

}  // namespace ringscan
