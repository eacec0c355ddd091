#pragma once

#include <vector>

#include "model/timeline/housekeeping.hpp"

namespace ringscan {

/// What is fitted to the streams beside the map-maker's own unknowns.
struct CalibrationOptions {
  /// Each detector has one gain for each period of this length. With 0, no gains are fitted.
  double period_s = 0;
  /// The pickup of these rotors is fitted, with this many harmonics of each.
  std::vector<Rotor> rotors{};
  int harmonics = 8;
  /// The part of the dipole that the streams have already lost, and that the map is to lack too.
  SubtractedDipole subtracted = SubtractedDipole::none;

  bool calibrates() const { return period_s > 0; }
  /// The number of each detector's amplitudes in all templates but the gains.
  int64_t additive_per_detector() const { return 2 * std::ssize(rotors) * harmonics; }
  bool any() const { return calibrates() || additive_per_detector() > 0; }
};

}  // namespace ringscan
