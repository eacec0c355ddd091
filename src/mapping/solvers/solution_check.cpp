#include "mapping/solvers/solution_check.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace ringscan {
namespace {

// What rounding leaves of a difference, relative to its terms, after sums over many samples.
constexpr double kRounding = 2e-15;

}  // namespace

double SolutionCheck::norm(std::span<const double> mine) const {
  return std::sqrt(system_.comm().sum(std::inner_product(mine.begin(), mine.end(), mine.begin(), 0.0)));
}

void SolutionCheck::set_scale(Equations& equations, std::span<const double> terms, bool polarised) const {
  // Without noise, b is what rounding leaves of two equal terms, and there is nothing to solve for. Inverting
  // a polarised pixel magnifies that.
  const double rounding = kRounding * (polarised ? 50 : 1);
  equations.scale = std::max(norm(equations.rhs), rounding * norm(terms) / tolerance_);
  if (!std::isfinite(equations.scale))
    throw CollectiveError(InputError("the samples or their weights overflow"));
}

void SolutionCheck::check(Equations& equations) const {
  Array<double> residual(equations.rhs.size());
  Array<double> terms(equations.rhs.size());
  system_.apply(equations.solution, residual);
  for (std::size_t i = 0; i < residual.size(); ++i) {
    residual[i] -= equations.rhs[i];
    terms[i] = system_.row_sizes()[i] * equations.solution[i];
  }
  const double size = norm(residual);
  equations.residual = equations.scale > 0 ? size / equations.scale : 0;
  // CG's running residual drifts from the true one by rounding at each step.
  const double drift = kRounding * (equations.iterations + 50) * norm(terms);
  if (!(size <= 2 * std::max(tolerance_, equations.enough) * equations.scale + drift)) {
    throw IllPosed(
        Failure("the baselines do not solve the system: the residual is {:.2g}, and solver.tolerance is {:g}",
                equations.residual, tolerance_));
  }
}

void SolutionCheck::check_sum(std::span<Equations* const> batch) const {
  Equations summed = *batch.front();
  for (const Equations* each : batch.subspan(1)) {
    std::ranges::transform(summed.rhs, each->rhs, summed.rhs.begin(), std::plus());
    std::ranges::transform(summed.solution, each->solution, summed.solution.begin(), std::plus());
    summed.scale = std::hypot(summed.scale, each->scale);
  }
  check(summed);
  for (Equations* each : batch) each->residual = summed.residual;
}

}  // namespace ringscan
