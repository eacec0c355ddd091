#pragma once

#include "io/settings.hpp"
#include "mapping/crossings.hpp"

namespace ringscan {

/// The mask of `destripe.mask`, or an empty function without one. A crossing pixel takes part only if the
/// mask keeps all of it. Collective; each rank holds one bit for each pixel of the mask.
CrossingMask load_crossing_mask(const Comm& comm, const Settings& settings);

}  // namespace ringscan
