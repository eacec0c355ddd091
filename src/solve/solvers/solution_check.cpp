#include "solve/solvers/solution_check.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace ringscan {
namespace {

// What rounding leaves of a difference, relative to its terms, after sums over many samples.
constexpr double kRounding = 2e-15;

}  // namespace

double product_over_ranks(const Comm& comm, std::span<const double> a, std::span<const double> b) {
  return comm.sum(std::inner_product(a.begin(), a.end(), b.begin(), 0.0));
}

double norm_over_ranks(const Comm& comm, std::span<const double> mine) {
  return std::sqrt(product_over_ranks(comm, mine, mine));
}

Array<double> SolutionCheck::residual_of(const Equations& equations) const {
  Array<double> residual(equations.rhs.size());
  system_.matrix->apply(equations.solution, residual);
  std::ranges::transform(equations.rhs, residual, residual.begin(), std::minus());
  return residual;
}

// At a steady rate, CG's next step takes (1 + rate)^2 of the product, and each later one rate^2 of that
// before.
double misfit_left(const Equations& equations, double product) {
  const std::vector<double>& history = equations.history;
  const std::size_t steps = history.size() / 2;
  if (steps == 0) return product;
  const double fall = history.back() / history[history.size() - 1 - steps];
  const double rate = std::fmin(std::pow(fall, 1 / static_cast<double>(steps)), 0.999);
  return product * (1 + rate) / (1 - rate);
}

void SolutionCheck::set_scale(Equations& equations, std::span<const double> terms, bool polarised) const {
  // Without noise, b is what rounding leaves of two equal terms, and there is nothing to solve for. Inverting
  // a polarised pixel magnifies that.
  const double rounding = kRounding * (polarised ? 50 : 1);
  equations.scale = std::max(norm(equations.rhs), rounding * norm(terms) / tolerance_);
  if (!std::isfinite(equations.scale))
    throw CollectiveError(InputError("the samples or their weights overflow"));
}

bool SolutionCheck::accepts(Equations& equations, std::span<const double> residual) const {
  const double terms = std::transform_reduce(
      equations.solution.begin(), equations.solution.end(), system_.row_sizes.begin(), 0.0, std::plus(),
      [](double value, double size) { return value * size * value * size; });
  const double size = norm(residual);
  equations.residual = equations.scale > 0 ? size / equations.scale : 0;
  // CG's running residual drifts from the true one by rounding at each step.
  const double drift = kRounding * (equations.iterations + 50) * std::sqrt(system_.comm.sum(terms));
  return size <= 2 * std::max(tolerance_, equations.enough) * equations.scale + drift;
}

void SolutionCheck::refuse(const Equations& equations) const {
  throw IllPosed(
      Failure("the baselines do not solve the system: the residual is {:.2g}, and solver.tolerance is {:g}",
              equations.residual, tolerance_));
}

void SolutionCheck::check(Equations& equations) const {
  const Array<double> residual = residual_of(equations);
  if (!accepts(equations, residual)) refuse(equations);
  equations.misfit = 0;
  if (equations.enough > 0)
    return;  // Such a solution is only a step on the way, and nobody reads its misfit.
  Array<double> step(residual.size());
  precondition(system_.preconditioner, residual, step);
  equations.misfit = misfit_left(equations, product_over_ranks(system_.comm, step, residual));
}

bool SolutionCheck::accepts_sum(std::span<Equations* const> batch) const {
  Equations summed = *batch.front();
  for (const Equations* each : batch.subspan(1)) {
    std::ranges::transform(summed.rhs, each->rhs, summed.rhs.begin(), std::plus());
    std::ranges::transform(summed.solution, each->solution, summed.solution.begin(), std::plus());
    summed.scale = std::hypot(summed.scale, each->scale);
    summed.enough = std::max(summed.enough, each->enough);
  }
  const bool accepted = accepts(summed, residual_of(summed));
  for (Equations* each : batch) each->residual = summed.residual;
  return accepted;
}

void SolutionCheck::check_sum(std::span<Equations* const> batch) const {
  if (!accepts_sum(batch)) refuse(*batch.front());
}

}  // namespace ringscan
