#pragma once

#include "solve/calibration/offset_model.hpp"
#include "solve/map_maker.hpp"

namespace ringscan {

/// Offsets far above the dipole, such as the CMB's 2.7 K. They are taken out before the gains, which would
/// turn them into steps, and whose signal they would drown in the solver's tolerance.
struct ZeroLevels {
  /// The mean of all ranks' levels is zero if they are too small to matter.
  double mean = 0;
  /// Each of this rank's baselines has a level here, unless they are too small to matter.
  Array<double> of_baseline{};
};

/// Finds the levels of streams that have been binned. All ranks must call it together.
ZeroLevels find_zero_levels(const MapMaker& map_maker, const OffsetModel& offsets, const Destriping& binned);

}  // namespace ringscan
