#pragma once

#include "solve/pixels/hit_table.hpp"

namespace ringscan {

/// Returns the weights 1 / E^2, where E is a sample's white noise.
SampleWeights inverse_variances(const Samples& samples);

/// Returns weights f_k such that the paper's weight of a pair, 1 / (E_a^2 + E_b^2), is the sum over k of
/// f_k(a) f_k(b), to rounding. Each term then needs only sums over a pixel, and no loop over its pairs. There
/// are no more terms than distinct values of the white noise E. All ranks call it together.
std::vector<SampleWeights> pair_weight_factors(const Comm& comm, const Samples& samples);

}  // namespace ringscan
