#pragma once

#include <cstdint>

#include "noise/sampling.hpp"

namespace ringscan {

/// Adds the share of raw samples `first` to `first + count` of a ring to its averages over the spins.
/// `raw` points at sample `first`, in units of a raw sample's white noise, and advances by `stride`.
void add_to_spin_average(const float* raw, std::int64_t stride, std::int64_t first, std::int64_t count,
                         int spins, const RingNoise& noise);

}  // namespace ringscan
