#pragma once

#include "simulate/mission.hpp"
#include "solve/pixels/samples.hpp"

namespace ringscan {

/// The size of a scan's hit table on one grid, estimated by pointing a few of its rings.
struct Footprint {
  double pixels = 0;           ///< Of the grid.
  double cells = 0;            ///< Entries of the hit table.
  double matrix_fill = 0;      ///< The share of pairs of baselines that cross.
  double pixels_in_ring = 0;   ///< Touched by one ring of all detectors.
  double pixels_per_step = 0;  ///< Added by each further ring.

  /// The pixels that a slab of rings touches.
  double touched(double rings) const;
};

/// Is quick however long the rings are, and is the same on every rank.
Footprint estimate_footprint(Mission mission, const Grid& grid);

/// From the first of `parts` equal parts of a scan, with a part in place of a ring. `pixels` lie on `grid`.
Footprint extrapolate_footprint(const Samples& part, std::span<const int32_t> pixels, const Grid& grid,
                                double parts);

}  // namespace ringscan
