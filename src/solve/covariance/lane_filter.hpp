#pragma once

#include "solve/covariance/batch_filter.hpp"

namespace ringscan {

/// The vector kernel of `BatchFilter::apply`. `points` is its working space.
void filter_in_lanes(const FilterGains& gains, const BatchFilter::Phases& phases, Batch<const float> x,
                     Batch<float> y, Array<float>& points);

}  // namespace ringscan
