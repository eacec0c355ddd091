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
  /// `has_crossings` is 1 for the segments that take part in the fit.
  PredictedSlopes(std::span<const SharedNoise::Member> members, std::span<const int32_t> has_crossings,
                  const MapMakerOptions& options);

  /// Whether the slope of any segment may be predicted.
  bool any() const { return parts_[0].trends || parts_[1].trends; }
  /// Whether the slope of a part of the segment's noise is predicted. The common mode has a slope of its own
  /// only where it is fitted apart.
  bool predicts(int64_t segment, NoisePart part) const { return of(part).predicts[segment]; }

  /// Adds to each segment's slope, in 1/s, what the segments' offsets in one part of the noise predict.
  void add_slopes(NoisePart part, std::span<const ColumnRow> offsets, std::span<ColumnRow> slopes) const;
  /// Returns the transpose of `add_slopes` times `slopes`. Of the segments that share a common offset, the
  /// first gets all.
  Columns transposed(NoisePart part, std::span<const ColumnRow> slopes) const;

 private:
  struct Part {
    /// The segments that share each offset.
    std::vector<std::vector<int32_t>> segments;
    /// Whether each segment's slope is predicted.
    std::vector<bool> predicts;
    /// It acts on a vector in which each offset is followed by its slope.
    std::optional<Trends> trends;
  };
  const Part& of(NoisePart part) const { return parts_[index_of(part)]; }

  std::array<Part, 2> parts_;
};

}  // namespace ringscan
