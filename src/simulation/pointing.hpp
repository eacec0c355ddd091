#pragma once

#include "io/settings.hpp"
#include "mapping/samples.hpp"

namespace ringscan {

/// Points all detectors along `rings`, in the order (ring, detector, sample). Sets the grids, `polarised`,
/// `pixel`, `crossing_pixel`, `q` and `u`, and leaves the rest to the caller. Not collective.
Samples point_rings(const Settings& settings, Slab rings);

}  // namespace ringscan
