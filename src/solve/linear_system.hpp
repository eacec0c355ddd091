#pragma once

#include <algorithm>
#include <limits>
#include <span>

#include "base/array.hpp"
#include "base/mpi/comm.hpp"

namespace ringscan {

/// One right-hand side and its solution, for this rank's rows.
struct Equations {
  Array<double> rhs;  ///< Free of the null space.
  /// The residual norm that is relative 1: |b|, or more where b is all but lost in rounding.
  double scale = 0;
  Array<double> solution;
  bool warm = false;  ///< Iterations start from `solution`, which is that of a like right-hand side.
  double enough = 0;  ///< A relative residual at which iterations may stop short of the tolerance.
  int iterations = 0;
  double residual = 0;          ///< Relative, from putting the solution back into the system.
  double misfit = 0;            ///< An estimate of what further iterations would take from the fit's chi2.
  std::vector<double> history;  ///< The relative residual at each iteration.
};

/// Whether single precision serves the right-hand side and the map of a solution to this tolerance.
inline bool is_loose(double tolerance) {
  return tolerance >= 100 * std::numeric_limits<float>::epsilon();
}

struct Product {
  std::span<const double> vector;
  std::span<double> result;
};

/// A symmetric, positive semi-definite matrix, as an operator. Vectors hold this rank's rows.
class LinearSystem {
 public:
  virtual ~LinearSystem() = default;

  virtual const Comm& comm() const = 0;
  /// The rows of all ranks.
  virtual int64_t size() const = 0;
  /// Close to the diagonal, and positive, for use as a preconditioner.
  virtual const Array<double>& diagonal() const = 0;
  /// The diagonal that it would have if the sky were known: the largest term of each row.
  virtual const Array<double>& row_sizes() const = 0;
  /// Collective.
  virtual void apply(std::span<const double> vector, std::span<double> result) const = 0;
  /// The same for several, which may share a pass. Collective.
  virtual void apply_to_each(std::span<const Product> products) const {
    for (const Product& each : products) apply(each.vector, each.result);
  }
  /// The error of `apply_roughly` in a correction to the solution, relative to the residual that it
  /// corrects. Infinite if there is no rougher way than `apply`.
  virtual double rough_error() const { return std::numeric_limits<double>::infinity(); }
  /// Collective.
  virtual void apply_roughly(std::span<const double> vector, std::span<double> result) const {
    apply(vector, result);
  }
  /// Whether `precondition` is to take the place of dividing by the diagonal. The same on all ranks.
  virtual bool has_preconditioner() const { return false; }
  /// Multiplies by a symmetric, positive approximation to the inverse. Collective.
  virtual void precondition(std::span<const double> residual, std::span<double> result) const {
    std::ranges::transform(residual, diagonal(), result.begin(), std::divides());
  }
  /// Collective.
  virtual void remove_null_space(std::span<double> vector) const = 0;
};

}  // namespace ringscan
