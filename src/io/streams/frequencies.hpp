#pragma once

#include "io/streams/conventions.hpp"

namespace ringscan::streams {

/// Settles the map's unit and frequency in `found`, and gives each usable detector the factors that convert
/// its values at its own frequency. It makes no MPI call, and throws `InputError`.
void settle_units(std::vector<FileSummary>& files, const StreamsRequest& request, Conventions& found);

}  // namespace ringscan::streams
