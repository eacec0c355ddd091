#pragma once

#include "solve/pixels/hit_table.hpp"

namespace ringscan {

/// Returns 1 / E^2 for each sample.
SampleWeights inverse_variances(const Samples& samples);

/// A function f_k of a sample's white variance. The paper's weight of a pair, 1 / (E_a^2 + E_b^2), is the sum
/// over k of f_k(a) f_k(b), to rounding. Each such term needs only sums over a pixel, and no loop over its
/// pairs.
struct PairFactor {
  std::vector<double> pivots;
  double operator()(double variance) const;
};

/// Returns the factors that serve these variances and those of the other ranks, which call it too. There are
/// no more factors than distinct variances, and the first is positive.
std::vector<PairFactor> pair_factors(const Comm& comm, std::span<const double> variances);

/// Returns the value of each of those factors for each sample. All ranks call it together.
std::vector<SampleWeights> pair_weight_factors(const Comm& comm, const Samples& samples);

}  // namespace ringscan
