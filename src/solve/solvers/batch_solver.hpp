#pragma once

#include "solve/algebra/conjugate_gradient.hpp"
#include "solve/solvers/solver.hpp"

namespace ringscan {

/// Solves a batch by the conjugate gradient, with one right-hand side in each lane of floats.
///
/// Single precision gains four or five digits. For more, the exact matrix gives the residual of each
/// solution, and the lanes solve for that in another round. Those restarts cost up to half as many iterations
/// again, and up to four times as many in an ill-posed job. All ranks make every call together.
class BatchSolver {
 public:
  /// The system must outlive the solver.
  BatchSolver(const LinearSystem& system, const SolverOptions& options);

  /// Solves up to `lane_count()` equations. Returns whether all converged and passed their check, and leaves
  /// it to another solver to say why not.
  bool solve(std::span<Equations* const> group);

  /// Besides the vectors of the iteration, its couplings hold so many more batches.
  static double bytes(double rows, int batches) {
    return ConjugateGradient<float>::bytes(rows, lane_count()) +
           sizeof(float) * batches * lane_count() * rows;
  }

 private:
  struct Lane {
    Equations* equations;
    /// The norm of the exact residual, now and before the last round.
    double norm = 0, earlier_norm = 0;
    /// The share of the residual's norm that this round is to leave.
    double goal = 0;
    bool has_started = false;
    bool moves = false;
    /// Whether the lane needs no further round after the one under way.
    bool is_finishing = false;
  };

  /// Finds the exact residuals and their norms, and leaves each in its lane, in units of its `scale`.
  void find_residuals(std::span<Lane> lanes);
  /// Sets a lane's goal for the next round. Returns false if its last round gained too little.
  bool plan_round(Lane& lane, bool is_first) const;
  /// Runs one round, and adds its corrections to the solutions. Returns whether every lane reached its goal.
  bool run_round(std::span<Lane> lanes, SolveProgress& progress);

  const LinearSystem& system_;
  SolverOptions options_;
  /// The lanes solve with the matrix divided by this.
  double unit_;
  std::optional<ConjugateGradient<float>> iteration_;
};

}  // namespace ringscan
