#pragma once

#include <span>

#include "core/array.hpp"

namespace ringscan {

/// The cosines and sines of many angles, computed in vectors. NaN where an angle is not finite.
struct Phasors {
  Array<double> cosine;
  Array<double> sine;

  /// Of `multiple` times each angle, in radians.
  void assign(std::span<const double> angles, double multiple = 1);
};

}  // namespace ringscan
