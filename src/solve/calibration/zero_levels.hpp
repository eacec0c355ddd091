#pragma once

#include "solve/map_maker.hpp"

namespace ringscan {

/// Offsets far above the dipole, such as the CMB's 2.7 K. They are taken out before the gains, which would
/// turn them into steps, and whose signal they would drown in the solver's tolerance.
struct ZeroLevels {
  ZeroLevels() = default;
  /// From streams that have been binned. They are empty unless they are large. Collective.
  ZeroLevels(MapMaker& map_maker, const MapMakerOptions& options, const Destriping& binned);

  double mean = 0;
  Array<double> of_baseline;
};

}  // namespace ringscan
