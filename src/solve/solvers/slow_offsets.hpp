#pragma once

#include <span>
#include <vector>

#include "base/mpi/comm.hpp"
#include "solve/solvers/lane_vectors.hpp"

namespace ringscan {

/// A coarse level for the diagonal preconditioner of a `LaneSystem`.
///
/// CG is slowest on offsets that vary slowly over the mission, as a smooth sky mimics them. So the offsets
/// are cut into a few dozen epochs, and the system is solved for one constant in each. Its products with
/// those constants, a lane for each, give that small matrix.
class SlowOffsets {
 public:
  /// `vectors` gives the diagonal, and room to work. With too few offsets, the result does nothing.
  /// Collective, as is the next.
  SlowOffsets(const Comm& comm, LaneSystem& system, LaneVectors& vectors);

  /// Finds what it adds to the preconditioned residual. Returns the product of that with the residual.
  PerLane correct(const float* residual);
  void add_correction(float* direction) const;

 private:
  /// Sets `sums_` from all ranks.
  void sum_epochs(const float* vector);

  struct Offset {
    int64_t row, epoch;
  };

  Comm comm_;
  std::vector<Offset> offsets_;
  std::vector<double> weights_;  ///< The summed diagonal of each epoch.
  std::vector<double> factor_;   ///< Empty if it does nothing.
  std::vector<double> sums_;     ///< Shape (epochs, lanes), as is the next.
  std::vector<float> correction_;
};

}  // namespace ringscan
