#pragma once

#include "mapping/solvers/solver.hpp"

namespace ringscan {

/// Judges solutions by putting them back into the operator, so that a fault in a formed matrix or its factor
/// shows too. Every call is collective, and throws `CollectiveError` on a fault.
class SolutionCheck {
 public:
  SolutionCheck(const LinearSystem& system, double tolerance) : system_(system), tolerance_(tolerance) {}

  /// Sets `scale`. The right-hand side is a difference, and `terms` is one side of it.
  void set_scale(Equations& equations, std::span<const double> terms, bool polarised) const;
  /// Sets `residual`.
  void check(Equations& equations) const;
  /// The same with one product. The system is linear, so independent faults show in the solutions' sum.
  void check_sum(std::span<Equations* const> batch) const;

 private:
  double norm(std::span<const double> mine) const;

  const LinearSystem& system_;
  double tolerance_;
};

}  // namespace ringscan
