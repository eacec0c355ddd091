#pragma once

#include <functional>

#include "solve/covariance/bundle.hpp"

namespace ringscan {

/// Adds to its second argument what a matrix has beyond the inverse of a filter, times its first.
using AddDeparture = std::function<void(ConstBundles, Bundles)>;

/// Replaces `sums` by the solution of a system whose matrix is near the inverse of `filter` with these
/// `gains`. Harmonics without a gain are held at zero. It stops when the error has shrunk by `tolerance`.
void solve_near_filter(BundleFilter& filter, std::span<const float> gains, const AddDeparture& add_departure,
                       float tolerance, Bundles sums);

}  // namespace ringscan
