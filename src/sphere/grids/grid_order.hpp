#pragma once

#include <bit>

#include "sphere/grids/grid.hpp"

namespace ringscan {

/// Says whether the grid has nested numbers, which all have but a HEALPix grid whose Nside is no power of
/// two. Only files have such grids, and their pixels keep their RING numbers.
inline bool is_nested(const Grid& grid) {
  return std::has_single_bit(static_cast<std::uint64_t>(grid.side()));
}

}  // namespace ringscan
