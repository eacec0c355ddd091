#pragma once

#include "model/scan/pointing.hpp"
#include "sphere/harmonics/spin_maps.hpp"

namespace ringscan {

/// Sets `sights` to the angles of a path, to 1e-10 radians, with psi that of the path's polariser. At a pole,
/// south and east are those of the longitude that it gives.
void find_beam_angles(const BeamPath& path, BeamPointings& sights);

}  // namespace ringscan
