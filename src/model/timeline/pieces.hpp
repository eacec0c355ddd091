#pragma once

#include <algorithm>
#include <cstdint>

namespace ringscan {

/// Returns the samples in each segment but the last of a continuous scan that ringscan cuts. They are whole
/// baselines, and few enough to stay in the cache. The optimal method's prior spans a segment, so that method
/// gets long ones.
inline std::int64_t piece_length(std::int64_t baseline_length, bool optimal) {
  return baseline_length * std::max<std::int64_t>(1, (optimal ? 1 << 18 : 1 << 13) / baseline_length);
}

}  // namespace ringscan
