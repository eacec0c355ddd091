#pragma once

#include "solve/lane_system.hpp"
#include "solve/pixels/pixel_routes.hpp"
#include "solve/templates/band_limit.hpp"

// One segment's part in the product of a `LaneSystem` of harmonics. Sums and skies have the shape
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

/// Replaces each delivery's sums by the pixel's matrix times the total of all.
void couple_lanes(std::span<Delivery<float>> deliveries, int stokes, std::span<const float> matrices);

}  // namespace ringscan
