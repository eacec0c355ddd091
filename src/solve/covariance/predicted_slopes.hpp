#pragma once

#include <optional>

#include "solve/covariance/shared_noise.hpp"
#include "solve/options.hpp"
#include "solve/priors/trends.hpp"

namespace ringscan {

/// Under steep noise, the map-maker's prior predicts the slope across a segment from the offsets of its
/// neighbours. This is that prediction, for the segments of all ranks. It needs no other rank.
class PredictedSlopes {
 public:
  /// `has_crossings` tells which segments take part in the fit.
  PredictedSlopes(std::span<const SharedNoise::Member> members, std::span<const int32_t> has_crossings,
                  const MapMakerOptions& options);

  bool any() const { return parts_[0].trends || parts_[1].trends; }
  /// Whether the slope of that part is predicted. The common mode has one only where it is fitted apart.
  bool predicts(int64_t segment, NoisePart part) const { return of(part).predicts[segment]; }

  /// Adds to each segment's slope, in 1/s, what that part's offsets predict. Both are by segment.
  void add_slopes(NoisePart part, std::span<const double> offsets, std::span<double> slopes) const;
  /// The transpose. Of the segments that share a common offset, the first gets all.
  std::vector<double> transposed(NoisePart part, std::span<const double> slopes) const;

 private:
  struct Part {
    std::vector<std::vector<int32_t>> segments;  ///< Of each run.
    std::vector<bool> predicts;                  ///< By segment.
    /// It acts on pairs of each run's offset and slope.
    std::optional<Trends> trends;
  };
  const Part& of(NoisePart part) const { return parts_[part == &Segment::noise ? 0 : 1]; }

  std::array<Part, 2> parts_;
};

}  // namespace ringscan
