#pragma once

#include "solve/algebra/batch.hpp"
#include "solve/pixels/passages.hpp"
#include "solve/pixels/scan_tables.hpp"

// These kernels work on batches that fill a register, of floats or of doubles. Sums and skies have the shape
// (slots + 1, stokes, lanes).
namespace ringscan {

/// A few baselines in a row, of one, two or four segments that repeat each other.
struct Stroke {
  const Passages* first_segment;
  /// The row of the first segment's first baseline among this rank's.
  int32_t first_row;
  int32_t members;
  uint32_t first_baseline, end_baseline, first_passage, end_passage;
};

/// Cuts a table into strokes. Unless the baselines are short, they come in the order of their places on the
/// sky: the slots of a batch are far larger than the cache, but a stroke then finds most of its own there.
std::vector<Stroke> strokes_of(std::span<const Passages> segments);

/// A table H times a factor that brings it into the range of a float.
template <class Real>
struct StrokePass {
  std::span<const Stroke> strokes;
  int stokes;
  double factor;

  /// Adds H x to the sums.
  void bin(const Real* x, Real* sums) const;
  /// Sets y = W x - H' sky, where W are the baselines' `weights` times the factor, and returns x' y. Without
  /// weights, it only subtracts the sky's part from y.
  PerLane scan(const double* weights, const Real* sky, const Real* x, Real* y) const;
};

/// Replaces the sums that each rank has delivered for a crossing pixel by its K times their total, over the
/// factor.
template <class Real>
void couple_lanes(std::span<Delivery<Real>> deliveries, const ScanTables& tables, double factor);

}  // namespace ringscan
