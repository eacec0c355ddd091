#pragma once

#include "solve/templates/offset_template.hpp"

namespace ringscan {

/// Counts the crossings' groups that stay apart once a prior ties all baselines of one detector in one file.
/// All ranks call it together.
int64_t count_groups_under_prior(const OffsetTemplate& offsets, std::span<const Segment> segments);

}  // namespace ringscan
