#pragma once

#include <array>
#include <span>

#include "solve/lane_system.hpp"

// The vector arithmetic of CG on the vectors of a `LaneSystem`, with a factor and a sum for each lane. The
// steps are joined where that saves a pass over memory. Sums are this rank's.
namespace ringscan {

struct LaneVectors {
  Array<float> solution, residual, direction, product;
  Array<float> inverse_diagonal;  ///< One for each row.

  /// Moves the solution by `length` along the direction, and then turns that: the residual over the diagonal,
  /// plus `kept` of it.
  void advance(const PerLane& length, const PerLane& kept);
  /// Takes `length` of the product from the residual. Returns its square, then the same over the diagonal.
  std::array<PerLane, 2> reduce(const PerLane& length);
};

}  // namespace ringscan
