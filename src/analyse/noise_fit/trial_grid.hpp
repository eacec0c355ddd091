#pragma once

#include <functional>

#include "base/mpi/comm.hpp"
#include "sphere/grids/sky_map.hpp"

// The noise fit measures what a trial map leaves of the streams, so the sky within that map's pixels would
// pass for noise. These functions tell how much sky that is, and how fine the pixels can be made.
namespace ringscan {

/// Estimates the variance of the sky's I within the pixels of `grid`, apart from the noise of `map`, whose
/// pixels are those or finer ones. It compares how the map varies among 4 and among 16 neighbours, as noise
/// falls with the scale and a sky rises. It misses the sky that is far finer than the pixels. All ranks must
/// call it.
double sky_variance_in_pixels(const Comm& comm, const SkyMap& map, const Grid& grid);

/// Halves the pixels of `grid`, on which each unknown has `hits` samples, for as long as each keeps
/// `fewest_hits` and `accepts` the finer grid.
Grid finest_filled_grid(Grid grid, double hits, double fewest_hits,
                        const std::function<bool(const Grid&)>& accepts);

}  // namespace ringscan
