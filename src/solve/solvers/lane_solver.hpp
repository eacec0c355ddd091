#pragma once

#include "base/log.hpp"
#include "solve/solvers/slow_offsets.hpp"
#include "solve/solvers/solver.hpp"

namespace ringscan {

/// Conjugate gradients for several right-hand sides at once, one in each lane of a `LaneSystem`.
///
/// Each lane has its own steps and its own end, so no solution depends on its companions. Single precision
/// gains four or five digits. For more, the exact system gives the residual of each solution, and the lanes
/// solve for that.
class LaneSolver {
 public:
  /// Fewer are faster one by one.
  static constexpr int kLeastBatch = 4;

  /// Collective, as is the next.
  LaneSolver(const LinearSystem& exact, std::unique_ptr<LaneSystem> lanes, const SolverOptions& options);

  /// As `Solver::solve`, for up to `lane_count()`. Returns whether all converged and passed their check,
  /// and leaves it to another solver to say why not.
  bool solve(std::span<Equations* const> group);
  /// As `LaneSystem::subtract`, where the batch and the tolerance allow it.
  bool subtract(std::span<Destriping> batch);

  static double bytes(double rows) { return (4 * sizeof(float) + sizeof(double)) * lane_count() * rows; }

 private:
  struct Lane {
    Equations* equations;
    std::span<const double> residual;
    double norm = 0;  ///< Of that.
    double goal = 0;  ///< For this round, relative to the norm.
    bool moves = false;
    bool is_solved = false;  ///< Once this round has ended.
  };

  void load(std::span<const Lane> lanes);
  bool iterate(std::span<Lane> lanes, Progress& progress);
  /// Updates the residual. Returns its square, and its product with the preconditioned one.
  std::array<PerLane, 2> step(const PerLane& length);
  void add_solutions(std::span<const Lane> lanes);

  const LinearSystem& exact_;
  std::unique_ptr<LaneSystem> system_;
  SolverOptions options_;
  LaneVectors vectors_;
  std::optional<SlowOffsets> slow_;
  Array<float> tied_;  ///< The preconditioned residual in the tied rows.
  int progress_shown_ = 0;
};

}  // namespace ringscan
