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

/// Turns each of `x` into the angle of the point (x, y), from 0 to 2 pi. It may lengthen `y`.
void turn_into_angles(Array<double>& x, Array<double>& y);

}  // namespace ringscan
