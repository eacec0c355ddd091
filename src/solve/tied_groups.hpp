#pragma once

#include "solve/offsets/offset_system.hpp"

namespace ringscan {

/// How many of the crossings' groups stay apart once a prior ties all baselines of one detector in one file.
/// Collective.
int64_t count_groups_under_prior(const OffsetSystem& offsets, std::span<const Segment> segments);

}  // namespace ringscan
