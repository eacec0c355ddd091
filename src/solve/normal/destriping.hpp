#pragma once

#include "solve/algebra/linear_system.hpp"
#include "sphere/grids/sky_map.hpp"

namespace ringscan {

/// One realisation on its way through the map-maker. Reusing one saves its allocations. Its maps hold only
/// weighted sums until it has been destriped.
struct Destriping {
  /// The paper's M_T, which is the map of the first stream.
  SkyMap total;
  /// The paper's M_W, which is the map of the second stream if there is one.
  SkyMap white;
  /// The paper's M_D, which is `total` less the map of what was fitted.
  SkyMap destriped;
  Equations equations;
  /// The mean over each baseline of what was fitted.
  Array<double> baselines;
  /// The weighted sum over each baseline of the samples that take part in the crossings.
  Array<double> baseline_sums;
  /// Whether `levels` are in use, which is the same on all ranks.
  bool has_levels = false;
  /// The part of `baselines` that was kept away from the solver; see `LargeLevels`.
  Array<double> levels;
};

}  // namespace ringscan
