#pragma once

#include "solve/algebra/batch.hpp"
#include "solve/normal/band_limit.hpp"
#include "solve/pixels/pixel_routes.hpp"

// One segment's part in the product of a `HarmonicMatrix` in lanes. Sums and skies have the shape
// (slots + 1, stokes, lanes).
namespace ringscan {

struct LanePass {
  const BandLimit& band;
  SegmentView view;
  double inverse_unit;  ///< Of the weights.
  const double* gain;   ///< Of each slot, or null for 1.
  int stokes;
  const float* amplitudes;
  float* grids;  ///< Room for twice the band's nodes and taps.

  /// Adds P' w T a.
  void bin(float* sums) const;
  /// Sets `result` to `diagonal` a + T' w g (T a - P sky), or without the series T a to `diagonal` a - T' w P
  /// sky. Adds a times that to `curvature`.
  void project(const float* sky, bool with_series, const float* diagonal, float* result,
               PerLane& curvature) const;
};

}  // namespace ringscan
