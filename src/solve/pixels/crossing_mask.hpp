#pragma once

#include <vector>

#include "base/slab.hpp"
#include "sphere/grids/grid.hpp"

namespace ringscan {

/// The part of the sky that is used to find the baselines. The mask has a grid and a frame of its own.
struct CrossingMask {
  Grid grid;
  /// Bit p % 64 of word p / 64 is set if the mask keeps its pixel p.
  std::vector<std::uint64_t> words;

  /// Says for each of these pixels of the crossings' grid whether the mask keeps the whole of it.
  std::vector<bool> kept_pixels(const Grid& crossings, Slab pixels) const;
};

}  // namespace ringscan
