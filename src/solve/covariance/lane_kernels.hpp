#pragma once

#include "solve/covariance/stretch_noise.hpp"

namespace ringscan {

/// The vector kernel of `BatchFilter::apply`. `points` is its working space.
void filter_in_lanes(const FilterGains& gains, const BatchFilter::Phases& phases, Batch<const float> x,
                     Batch<float> y, Array<float>& points);

/// Adds to y the covariance of the near `pairs` times x.
void add_near_noise(const StretchNoise& noise, Batch<const float> x, Batch<float> y);

}  // namespace ringscan
