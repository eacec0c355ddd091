#pragma once

#include "solve/lane_system.hpp"
#include "solve/offsets/normal_system.hpp"

namespace ringscan {

/// A `NormalSystem` in lanes. It is a difference that sparse crossings all but cancel, so its error has no
/// bound.
class CrossingLanes final : public LaneSystem {
 public:
  /// The system must outlive it. Collective.
  explicit CrossingLanes(const NormalSystem& system);

  double unit() const override { return unit_; }
  PerLane apply(const float* vector, float* result) override;
  std::vector<int64_t> free_offsets() const override;

  static double bytes(double baselines) { return 2 * sizeof(float) * lane_count() * baselines; }

 private:
  const NormalSystem& system_;
  double unit_;
  std::vector<double> largest_weights_;  ///< Of each term's cells on this rank.
  Array<float> gathered_, partial_;      ///< Of all baselines.
};

}  // namespace ringscan
