#pragma once

#include "solve/algebra/batch.hpp"
#include "solve/pixels/hit_table.hpp"

namespace ringscan {

/// A pass over this rank's pixels of a table H, whose `matrices` K turn the sums in a pixel into its sky.
/// Batches hold all baselines. They fill a register, or are a single vector of doubles, and a lane's result
/// is the same either way.
template <class Real>
struct CellPass {
  const HitTable& table;
  const double* matrices;
  /// The sums are H times these, unless they are null.
  const Real* amplitudes = nullptr;
  /// H' times the sky is subtracted from this, unless it is null.
  Real* result = nullptr;
  /// Without amplitudes, each lane has its sums here. Without a result, the sky is subtracted from these, and
  /// the difference goes to `maps_out`.
  std::array<const double*, kMostLanes> maps_in{};
  std::array<double*, kMostLanes> maps_out{};
  /// Floats are kept within their range by the `largest` weight of a cell, and by a factor on the result.
  double largest = 1, factor = 1;

  /// Of so many lanes, the first `used` have maps.
  void run(int width, int used) const;
};

}  // namespace ringscan
