#pragma once

#include <limits>
#include <optional>

#include "base/mpi/comm.hpp"
#include "solve/algebra/operator.hpp"

namespace ringscan {

/// One right-hand side and its solution, for this rank's rows.
struct Equations {
  /// The right-hand side b, which must have no part in the null space.
  Array<double> rhs;
  /// Residuals are relative to this norm. It is |b|, or more where b is all but lost in rounding.
  double scale = 0;
  Array<double> solution;
  /// If so, the iterations start from `solution`, which is that of a similar right-hand side.
  bool warm = false;
  /// A relative residual at which the iterations may stop short of the tolerance.
  double enough = 0;
  int iterations = 0;
  /// The relative residual that is found by putting the solution back into the system.
  double residual = 0;
  /// An estimate of what further iterations would take from the fit's chi2.
  double misfit = 0;
  /// The relative residual at each iteration.
  std::vector<double> history;
};

/// Whether single precision is enough for the right-hand side and the map of a solution to this tolerance.
inline bool is_loose(double tolerance) {
  return tolerance >= 100 * std::numeric_limits<float>::epsilon();
}

/// A symmetric, positive semi-definite matrix with all that a solver needs to know of it. Vectors hold this
/// rank's rows, and all ranks apply the operators together.
struct LinearSystem {
  Comm comm;
  /// The rows of each rank.
  std::vector<Slab> rows;
  SharedOperator matrix{};
  /// Its diagonal is positive and close to that of the matrix.
  CoupledDiagonal preconditioner{};
  /// The diagonal that the matrix would have if the sky were known, which is the largest term of each row.
  std::span<const double> row_sizes{};
  /// Takes the null space out of a vector, by an orthogonal projection. No two null vectors share a row.
  std::function<void(std::span<double>)> remove_null_space{};

  /// A bound on the error that single precision makes in a correction to the solution, relative to the
  /// residual that it corrects. Without one, every solution is put back into the exact matrix.
  std::optional<double> rounding_error{};
  /// A faster form of the matrix that is within `rounding_error`, or null.
  SharedOperator rough_matrix{};
  /// The smallest batch that is solved faster in lanes than one vector at a time, or 0 if none is.
  int least_batch = 0;
  /// The number of vectors of doubles that one pass of the matrix serves.
  int exact_width = 1;
  /// The rows, in order of time, of the offsets that only the crossings hold, if those are the slowest to
  /// converge. A batch is then preconditioned by the diagonal and a coarse level in time.
  std::function<std::vector<int64_t>()> slow_rows{};

  int64_t size() const { return rows.back().end; }
  Slab my_rows() const { return rows[comm.rank()]; }
  const Array<double>& diagonal() const { return preconditioner.diagonal; }
  bool has_couplings() const { return !preconditioner.couplings.empty(); }
};

}  // namespace ringscan
