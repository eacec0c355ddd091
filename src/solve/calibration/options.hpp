#pragma once

#include <vector>

#include "model/timeline/housekeeping.hpp"

namespace ringscan {

/// What is fitted to the streams beside the map-maker's own unknowns.
struct CalibrationOptions {
  double period_s = 0;                       ///< Of each gain; 0 for none.
  std::vector<Rotor> rotors{};               ///< Whose pickup is fitted.
  int harmonics = 8;                         ///< Of each.
  Subtracted subtracted = Subtracted::none;  ///< From the streams as they come, and from the map.

  bool calibrates() const { return period_s > 0; }
  bool any() const { return calibrates() || !rotors.empty(); }
};

}  // namespace ringscan
