#pragma once

#include "solve/pixels/crossings.hpp"

namespace ringscan {

/// Subtracts `factor` H' K H x from `result`, for one term of the crossings and this rank's pixels. Both
/// vectors hold all baselines, in `lane_count()` lanes. `largest` is the largest weight of a cell, which
/// keeps the sums within the range of a float.
void subtract_coupled_in_lanes(const Crossings& term, double largest, double factor, const float* x,
                               float* result);

}  // namespace ringscan
