#pragma once

#include <cmath>

#include "solve/solvers/solver.hpp"

namespace ringscan {

/// Collective, as are the next two.
double product_over_ranks(const Comm& comm, std::span<const double> a, std::span<const double> b);
double norm_over_ranks(const Comm& comm, std::span<const double> mine);
Array<double> residual_of(const LinearSystem& system, const Equations& equations);
/// From the residual times the preconditioned one, and the rate at which the history falls.
double misfit_left(const Equations& equations, double product);
/// Of the way to the tolerance, on a logarithmic scale.
inline double hundredths_done(double residual, double tolerance) {
  return std::fmin(100 * std::log(residual) / std::log(tolerance), 100);
}

/// Judges solutions by putting them back into the operator, so that a fault in a formed matrix or its factor
/// shows too. Every call is collective, and throws `CollectiveError` on a fault.
class SolutionCheck {
 public:
  SolutionCheck(const LinearSystem& system, double tolerance) : system_(system), tolerance_(tolerance) {}

  /// Sets `scale`. The right-hand side is a difference, and `terms` is one side of it.
  void set_scale(Equations& equations, std::span<const double> terms, bool polarised) const;
  /// Sets `residual` and `misfit`.
  void check(Equations& equations) const;
  /// Sets `residual` with one product. The system is linear, so independent faults show in the solutions'
  /// sum.
  void check_sum(std::span<Equations* const> batch) const;
  /// The same, but it only says whether they pass.
  bool accepts_sum(std::span<Equations* const> batch) const;

 private:
  double norm(std::span<const double> mine) const { return norm_over_ranks(system_.comm(), mine); }
  bool accepts(Equations& equations, std::span<const double> residual) const;
  [[noreturn]] void refuse(const Equations& equations) const;

  const LinearSystem& system_;
  double tolerance_;
};

}  // namespace ringscan
