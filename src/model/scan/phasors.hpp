#pragma once

#include <span>

#include "base/array.hpp"

namespace ringscan {

/// The cosines and sines of many angles, computed in vectors. They are NaN where an angle is not finite.
struct Phasors {
  Array<double> cosine;
  Array<double> sine;

  /// Computes them for `multiple` times each of `angles`, which are in radians.
  void assign(std::span<const double> angles, double multiple = 1);
};

}  // namespace ringscan
