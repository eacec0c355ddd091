#pragma once

#include "io/streams/summary.hpp"

namespace ringscan::streams {

/// Refuses files of TOAST or litebird_sim that hold the same data of a detector at the same times, and warns
/// of those that hold different data at the same times. The files must be in order of time. Every rank must
/// call it.
void refuse_repeated_times(const Comm& comm, const std::vector<FileSummary>& files,
                           const StreamsRequest& request);

}  // namespace ringscan::streams
