#pragma once

#include "solve/algebra/batch.hpp"
#include "solve/normal/band_limit.hpp"
#include "solve/pixels/pixel_routes.hpp"

namespace ringscan {

/// One segment's part in the product of a `HarmonicMatrix` in lanes. T makes the segment's samples from its
/// amplitudes a, P is their pointing, w their weights and g the gains of their slots. Sums and skies have the
/// shape (slots + 1, stokes, lanes).
struct LanePass {
  const BandLimit& band;
  SegmentView view;
  /// The weights are multiplied by this, which brings them into the range of a float.
  double inverse_unit;
  /// The gain g of each slot, or null if all gains are 1.
  const double* gain;
  int stokes;
  const float* amplitudes;
  /// This is working space for 2 (`band.nodes` + `BandLimit::kTaps`) vectors.
  float* grids;

  /// Adds P' w T a to the sums.
  void bin(float* sums) const;
  /// With `with_series`, sets `result` to `diagonal` a + T' w g (T a - P sky). Otherwise it sets it to
  /// `diagonal` a - T' w P sky, for which all samples must weigh the same. Either way it adds the product of
  /// a and `result` to `curvature`.
  void project(const float* sky, bool with_series, const float* diagonal, float* result,
               PerLane& curvature) const;
};

}  // namespace ringscan
