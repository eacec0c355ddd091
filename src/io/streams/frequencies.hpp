#pragma once

#include "io/streams/conventions.hpp"

namespace ringscan::streams {

/// Settles the map's unit and frequency, and gives each usable detector the factors that convert its values
/// at its own frequency. No MPI; throws `InputError`.
void settle_units(std::vector<FileSummary>& files, const StreamsRequest& request, Conventions& found);

}  // namespace ringscan::streams
