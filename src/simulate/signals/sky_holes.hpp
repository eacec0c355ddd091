#pragma once

#include "simulate/signals/sky_sampling.hpp"

namespace ringscan {

/// A layer that makes NaN of the samples whose beam or arc reaches a pixel of `map` that has
/// no value. It is empty if the map has no such pixel. Collective.
SkyLayer hole_marker(const SkyView& view, const SkySlab& map);

}  // namespace ringscan
