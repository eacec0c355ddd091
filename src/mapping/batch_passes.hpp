#pragma once

#include "mapping/destriping.hpp"

// The two passes over a hit table that each set of streams needs, shared by a batch. Both are collective.
namespace ringscan {

/// The weighted sums of a stream in the pixels of a table, and this rank's rows of its right-hand side.
struct SumsAndRhs {
  std::span<const double> pixel_sums;
  std::span<double> rhs;
};

/// Subtracts one term's H' G sums from each right-hand side.
void subtract_scanned_sums(const NormalSystem& system, const Crossings& term,
                           std::span<const SumsAndRhs> batch);

/// Fills each `destriped`, which has the size of `total`. `table` and `covariance` are the map's.
void subtract_baselines(const NormalSystem& system, const HitTable& table, const PixelCovariance& covariance,
                        std::span<Destriping> batch);

}  // namespace ringscan
