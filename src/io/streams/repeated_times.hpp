#pragma once

#include "io/streams/summary.hpp"

namespace ringscan::streams {

/// Refuses peers' files that hold the same data of a detector at the same times, and warns of those that hold
/// other data there. The files must be in order of time. Collective.
void refuse_repeated_times(const Comm& comm, const std::vector<FileSummary>& files,
                           const StreamsRequest& request);

}  // namespace ringscan::streams
