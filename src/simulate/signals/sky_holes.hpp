#pragma once

#include "simulate/signals/sky_sampling.hpp"

namespace ringscan {

/// Returns a layer that makes NaN of the samples whose beam or arc reaches a pixel of `map` that has no
/// value. The layer is empty if the map has no such pixel. All ranks call this together.
SkyLayer hole_marker(const SkyView& view, const SkySlab& map);

}  // namespace ringscan
