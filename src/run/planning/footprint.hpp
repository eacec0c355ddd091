#pragma once

#include "simulate/mission.hpp"
#include "solve/pixels/samples.hpp"

namespace ringscan {

/// The size of a scan's hit table on one grid, estimated by pointing a few of its rings.
struct Footprint {
  /// The number of pixels in the whole grid.
  double pixels = 0;
  /// The number of entries in the hit table, on all ranks together.
  double cells = 0;
  /// The share of pairs of baselines that cross. It is not estimated, and is 0, where a simulated scan has
  /// too many baselines for a matrix to be formed.
  double matrix_fill = 0;
  /// The number of pixels that one ring of all detectors touches.
  double pixels_in_ring = 0;
  /// The number of pixels that each further ring adds to those.
  double pixels_per_step = 0;

  /// Returns the number of pixels that so many consecutive rings touch.
  double touched(double rings) const;
};

/// Estimates the footprint of a simulated scan. It is quick however long the rings are, and gives the same
/// result on every rank.
Footprint estimate_footprint(Mission mission, const Grid& grid);

/// Estimates the footprint of a scan from the first of its `parts` equal parts, whose samples fall in
/// `pixels` on `grid`. In the result a part takes the place of a ring, and the matrix counts as full.
Footprint extrapolate_footprint(const Samples& part, std::span<const int32_t> pixels, const Grid& grid,
                                double parts);

}  // namespace ringscan
