#pragma once

#include "io/settings.hpp"
#include "mapping/samples.hpp"
#include "parallel/comm.hpp"

namespace ringscan {

/// The paper's G: what each sample of `point_rings(settings, rings)` sees without noise, in the output's
/// units. NaN where a sky file has no value. Collective.
Array<float> observe_sky(const Comm& comm, const Settings& settings, Slab rings, const Samples& pointing);

/// An estimate of the most memory that `observe_sky` adds on the busiest rank, its result included.
/// Reads only the header of a sky map, but a_lm right through, and a spectrum only if lmax is above 4096.
/// Not collective.
double sky_memory_bytes(const Settings& settings, int ranks);

}  // namespace ringscan
