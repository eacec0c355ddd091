#pragma once

#include "mapping/solver.hpp"
#include "parallel/sky_map.hpp"

namespace ringscan {

/// One set of streams on its way through the map-maker. Reusing one saves its allocations. Until it has been
/// destriped, it holds only sums.
struct Destriping {
  SkyMap total;      ///< M_T, from the first stream.
  SkyMap white;      ///< M_W, from the second if there is one.
  SkyMap destriped;  ///< M_D: M_T less the map of the baselines.
  /// `solution` is the baselines. For the optimal method they are the means of the noise that it found.
  Equations equations;
  Array<double> harmonics;      ///< The optimal method's own solution.
  Array<double> baseline_sums;  ///< F' g w y; see `Crossings`.
};

}  // namespace ringscan
