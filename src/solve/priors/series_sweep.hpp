#pragma once

#include "solve/algebra/operator.hpp"
#include "solve/priors/exponentials.hpp"

namespace ringscan {

/// The part that some evenly spaced means take in a product with a sum of exponentials. With the means x and
/// v_i = `scale`_i (x_i - `shift`), that product is
///
///     y_i = factor (`diagonal`_i (x_i - shift) + scale_i sum_(j!=i) sum_k gains_k decay_k^(|i-j|-1) v_j).
///
/// Running sums of v carry each kernel k through the means, forward and backward in time. They have the shape
/// (2, `kTimeScales`, width), and are multiplied by the root of the factor.
template <class Real>
struct SeriesSweep {
  const Scales& decay;
  const Scales& gains;
  /// The kernels from this one on have no gain, and their sums need not be kept.
  int kernels;
  const double* scale;
  const double* diagonal;
  double factor;
  Batch<const Real> x;
  const double* shift;

  /// Sets `sums` to what these means alone leave at either end, and adds the sum of x - shift to `total`.
  void sum_up(Real* sums, double* total) const;
  /// Makes the product plus `constant`, from the `sums` that other means leave one step beyond either end,
  /// and adds x' times it to `products`. If y is set, it may be x. `room` holds a row for each mean.
  void spread(const Real* sums, const double* constant, Real* y, Update update, Real* room,
              double* products) const;
};

}  // namespace ringscan
