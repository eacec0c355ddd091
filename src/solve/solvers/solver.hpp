#pragma once

#include <cmath>
#include <memory>

#include "base/log.hpp"
#include "solve/normal/template_equations.hpp"

namespace ringscan {

/// The most unknowns that the indices of this PETSc can count.
int64_t most_unknowns();

/// A solve that failed in a way that points to the scan. The map-maker adds the cures.
class IllPosed : public CollectiveError {
 public:
  using CollectiveError::CollectiveError;
};

/// Solves a `LinearSystem` for the solution that has no part in the null space. All ranks make every call
/// together, and what a solver is made from must outlive it.
class Solver {
 public:
  virtual ~Solver() = default;
  /// Sets `solution`, `iterations` and `history`. Throws `CollectiveError` if it does not converge.
  virtual void solve(std::span<Equations* const> batch) = 0;
  /// The system that a `BatchSolver` may solve in this solver's place, or null.
  virtual const LinearSystem* system_for_lanes() const { return nullptr; }
};

/// Makes PETSc's conjugate gradient, which multiplies through the system's operator.
std::unique_ptr<Solver> make_matrix_free_solver(const LinearSystem& system, const SolverOptions& options);
/// Makes PETSc's conjugate gradient on the assembled sparse matrix.
std::unique_ptr<Solver> make_assembled_solver(const TemplateEquations& equations,
                                              const SolverOptions& options);
/// Makes a Cholesky factorisation, in blocks of rows that are spread over the ranks. Returns null if the
/// options let it give way to an iteration, and the system is nearly singular.
std::unique_ptr<Solver> make_direct_solver(const TemplateEquations& equations, const SolverOptions& options);

/// The memory of the assembled matrix on a rank.
double assembled_solver_bytes(int64_t unknowns, double entries, int ranks);
/// The memory that the direct solver takes on a rank, given that it may take `allowed_bytes`. It can be
/// more than allowed, if even the smallest blocks do not fit.
double direct_solver_bytes(int64_t unknowns, int ranks, double allowed_bytes);

/// Shows how far an iteration has come towards its tolerance, on a logarithmic scale.
class SolveProgress {
 public:
  explicit SolveProgress(double tolerance) : tolerance_(tolerance), bar_("solving for the baselines", 100) {}
  void reach(double residual) {
    const double done = std::fmin(100 * std::log(residual) / std::log(tolerance_), 100);
    for (; shown_ + 1 <= done; ++shown_) bar_.advance();
  }

 private:
  double tolerance_;
  Progress bar_;
  int shown_ = 0;
};

/// Whether the caller of the library has asked any rank to stop. All ranks call it together.
inline bool is_interrupted(const Comm& comm) {
  return InterruptWatch::is_on(comm.id()) && comm.any(interrupt_wanted());
}

}  // namespace ringscan
