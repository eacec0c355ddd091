#pragma once

#include <memory>

#include "solve/algebra/cholesky.hpp"
#include "solve/offsets/normal_system.hpp"

namespace ringscan {

/// The most baselines whose matrix is formed: its entries then stay below 2^31.
inline constexpr int64_t kMaxFormedBaselines = 46340;

/// The most unknowns that the indices of this PETSc can count.
int64_t most_unknowns();

/// A solve that failed in a way that points to the scan. The map-maker adds the cures.
class IllPosed : public CollectiveError {
 public:
  using CollectiveError::CollectiveError;
};

/// Solves C a = b, with each group of baselines summing to zero. All calls are collective.
class Solver {
 public:
  virtual ~Solver() = default;
  /// Sets `solution`, `iterations` and `history`. Throws `CollectiveError` if it does not converge.
  virtual void solve(std::span<Equations* const> batch) = 0;
};

/// PETSc's conjugate gradient with Jacobi's preconditioner, on the operator or on the assembled matrix.
std::unique_ptr<Solver> make_matrix_free_solver(const LinearSystem& system, const SolverOptions& options);
std::unique_ptr<Solver> make_assembled_solver(const NormalSystem& system, const SolverOptions& options);

/// A Cholesky factorisation, in blocks of rows spread over the ranks. Null if it may give way, and does.
std::unique_ptr<Solver> make_direct_solver(const NormalSystem& system, const SolverOptions& options);

/// The memory of the assembled matrix on a rank.
double assembled_solver_bytes(int64_t baselines, double entries, int ranks);

/// The memory that the direct solver takes on a rank, given that it may take `allowed_bytes`. It can be
/// more than allowed, if even the smallest blocks do not fit.
double direct_solver_bytes(int64_t baselines, int ranks, double allowed_bytes);

}  // namespace ringscan
