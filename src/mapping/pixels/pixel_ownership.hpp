#pragma once

#include <span>
#include <vector>

#include "core/array.hpp"
#include "parallel/comm.hpp"

namespace ringscan {

/// Cuts the pixels into one slab a rank, of nearly equal work. Crossings pile up in a few places, so equal
/// numbers of pixels would not do. This rank has `cells[i]` cells in pixel `touched[i]`. Collective.
std::vector<Slab> balance_pixels(const Comm& comm, int64_t pixel_count, std::span<const int32_t> touched,
                                 std::span<const int32_t> cells);

}  // namespace ringscan
