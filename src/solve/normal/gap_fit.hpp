#pragma once

#include <span>

#include "base/array.hpp"

namespace ringscan {

/// The part of a preconditioner that knows where flags and masks have left gaps in a segment.
///
/// A diagonal in frequency takes every stretch of the segment to have the mean weight, while in a gap only
/// the prior holds the noise. By Woodbury's identity, that is mended by giving each stretch of a gap a sky of
/// its own. Their matrix is N^-1, plus a hold on each that grows with the weight that is left to it.
class GapFit {
 public:
  /// `weights` are those of the stretches. N^-1 is `held` times the identity, plus springs of the stiffness
  /// `springs[lag - 1]` between all stretches that lie so far apart. No stiffness may be negative.
  GapFit(std::span<const double> weights, double mean_weight, double held, std::span<const double> springs);

  /// The stretches that lie in gaps, in rising order.
  std::span<const int32_t> stretches() const { return stretches_; }
  /// Multiplies values in those stretches by the inverse of their matrix.
  void solve(std::span<double> values) const;

 private:
  /// Longer springs hold both ends to zero instead, which only makes the correction smaller.
  static constexpr int64_t kBand = 16;

  /// Returns an entry of the Cholesky factor, at most `kBand` from its diagonal.
  double factor(int64_t row, int64_t column) const { return factor_[row * (kBand + 1) + row - column]; }

  Array<int32_t> stretches_;
  Array<double> factor_;
};

}  // namespace ringscan
