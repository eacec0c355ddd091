#pragma once

#include <vector>

#include "base/slab.hpp"
#include "sphere/grids/grid.hpp"

namespace ringscan {

/// The sky that takes part in finding the baselines: one bit for each pixel of a grid of its own.
struct CrossingMask {
  Grid grid;
  std::vector<std::uint64_t> words;

  /// Which of a slab of another grid's pixels it keeps whole.
  std::vector<bool> kept_pixels(const Grid& crossings, Slab pixels) const;
};

}  // namespace ringscan
