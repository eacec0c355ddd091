#pragma once

#include "base/mpi/comm.hpp"
#include "sphere/grids/sky_map.hpp"

namespace ringscan {

/// An estimate of the variance of the sky's I within the pixels of `map`, which is not its noise. It comes
/// from how the map varies among 4 and among 16 neighbours, as noise falls with the scale and a sky rises.
/// Collective.
double sky_variance_in_pixels(const Comm& comm, const SkyMap& map);

}  // namespace ringscan
