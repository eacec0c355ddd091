#pragma once

#include <cmath>

#include "solve/solvers/solver.hpp"

namespace ringscan {

/// The scalar product of two vectors whose rows are spread over the ranks, which all call it together.
double product_over_ranks(const Comm& comm, std::span<const double> a, std::span<const double> b);
double norm_over_ranks(const Comm& comm, std::span<const double> mine);

/// Estimates what further iterations would take from chi2, from the rate at which the history falls and from
/// `product`, which is the residual times the preconditioned residual.
double misfit_left(const Equations& equations, double product);

/// Judges solutions by putting them back into the operator, so that a fault in a formed matrix or its factor
/// shows too. All ranks make every call together, and throw `CollectiveError` on a fault.
class SolutionCheck {
 public:
  SolutionCheck(const LinearSystem& system, double tolerance) : system_(system), tolerance_(tolerance) {}

  /// Sets `scale`. The right-hand side is a difference, and `terms` is one side of it.
  void set_scale(Equations& equations, std::span<const double> terms, bool polarised) const;
  /// Sets `residual` and `misfit`.
  void check(Equations& equations) const;
  /// Sets every `residual` with one product. The system is linear, so independent faults show in the
  /// solutions' sum.
  void check_sum(std::span<Equations* const> batch) const;
  /// Does what `check_sum` does, but returns false where that would throw.
  bool accepts_sum(std::span<Equations* const> batch) const;

 private:
  double norm(std::span<const double> mine) const { return norm_over_ranks(system_.comm, mine); }
  Array<double> residual_of(const Equations& equations) const;
  bool accepts(Equations& equations, std::span<const double> residual) const;
  [[noreturn]] void refuse(const Equations& equations) const;

  const LinearSystem& system_;
  double tolerance_;
};

}  // namespace ringscan
