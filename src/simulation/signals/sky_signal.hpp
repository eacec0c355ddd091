#pragma once

#include "simulation/signals/sky_sampling.hpp"

namespace ringscan {

/// The paper's G: what each sample of the timeline sees without noise, in the mission's units. NaN where a
/// map has no value. Collective.
Array<float> observe_sky(const Comm& comm, const Mission& mission, const Timeline& timeline,
                         ModelPointing& pointing, Sky sky);

/// An estimate of the most memory that reading the sky and `observe_sky` add on the busiest rank, the result
/// included.
double sky_memory_bytes(const Mission& mission, const SkySize& sky, int ranks);

}  // namespace ringscan
