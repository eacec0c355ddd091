#pragma once

#include "base/array.hpp"
#include "base/slab.hpp"
#include "sphere/grids/grid.hpp"

namespace ringscan {

/// One rank's part of a map. The ranks' slabs follow each other in rank order and cover the whole grid;
/// they may be uneven or empty. Pixels are nested, and NaN marks an unobserved one.
struct SkyMap {
  Grid grid;
  Slab pixels;
  int components = 1;    ///< This is 1 for I, or 3 for I, Q and U in the COSMO convention.
  Array<double> values;  ///< The shape is (pixels, components).

  double& at(int64_t local_pixel, int component = 0) { return values[local_pixel * components + component]; }
  double at(int64_t local_pixel, int component = 0) const {
    return values[local_pixel * components + component];
  }
};

}  // namespace ringscan
