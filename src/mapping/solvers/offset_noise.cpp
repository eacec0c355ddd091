#include "mapping/solvers/offset_noise.hpp"

#include <cmath>

#include "mapping/solvers/solution_check.hpp"

namespace ringscan {
namespace {

// A combination of offsets is barely constrained if the sky can mimic all but this share of its weight.
constexpr double kLeastConstraint = 3e-3;

// A preconditioner hides from CG the least eigenvalues that it knows of, but it magnifies their modes.
bool preconditioner_finds_weak_modes(const LinearSystem& system, std::span<const double> solution) {
  constexpr double kSmallShare = 0.1;
  Array<double> damped(solution.size()), part(solution.size());
  for (std::size_t i = 0; i < damped.size(); ++i)
    damped[i] = kLeastConstraint * system.row_sizes()[i] * solution[i];
  system.precondition(damped, part);
  double excess = 0;
  for (std::size_t i = 0; i < part.size(); ++i)
    excess += system.row_sizes()[i] * (std::pow(part[i], 2) - std::pow(kSmallShare * solution[i], 2));
  return system.comm().sum(excess) > 0;
}

// CG gains a digit in about 1 / sqrt(least eigenvalue) steps, unless the system is so small that it runs out
// of directions.
bool converged_quickly(const LinearSystem& system, const Equations& equations) {
  return system.size() > 1000 && equations.iterations > 0 &&
         equations.iterations < -5 * std::log10(equations.residual) &&
         !(system.has_preconditioner() && preconditioner_finds_weak_modes(system, equations.solution));
}

// Solves (C + m W) x = m W a, which keeps the share m / (eigenvalue + m) of each mode of a. This is not left
// to PETSc, where the user's options would apply. The damping bounds the condition number, so the result
// does not depend on rounding.
Array<double> barely_constrained_part(const LinearSystem& system, std::span<const double> solution) {
  constexpr double kTolerance = 0.01;
  constexpr int kMostSteps = 200;
  const std::size_t size = solution.size();
  const auto damping = [&](std::size_t i) { return kLeastConstraint * system.row_sizes()[i]; };
  Array<double> part(size, 0), direction(size, 0), residual(size), work(size);
  for (std::size_t i = 0; i < size; ++i) residual[i] = damping(i) * solution[i];
  double first = 0, last = 0;
  for (int step = 0; step < kMostSteps; ++step) {
    if (system.has_preconditioner()) {
      system.precondition(residual, work);
    } else {
      for (std::size_t i = 0; i < size; ++i) work[i] = residual[i] / (system.diagonal()[i] + damping(i));
    }
    const double squared = product_over_ranks(system.comm(), residual, work);
    if (step == 0) first = last = squared;
    if (squared <= kTolerance * kTolerance * first) break;
    for (std::size_t i = 0; i < size; ++i) direction[i] = work[i] + squared / last * direction[i];
    last = squared;
    system.apply(direction, work);
    for (std::size_t i = 0; i < size; ++i) work[i] += damping(i) * direction[i];
    const double length = squared / product_over_ranks(system.comm(), direction, work);
    for (std::size_t i = 0; i < size; ++i) {
      part[i] += length * direction[i];
      residual[i] -= length * work[i];
    }
  }
  return part;
}

// The mean square of `value(index in a map)` over its white variance. The monopole of I does not count.
template <class Value>
double relative_variance(const Comm& comm, const PixelCovariance& covariance, const SkyMap& shape,
                         Value value) {
  constexpr std::array kDiagonal{0, 3, 5};
  const int stokes = shape.components;
  double squares = 0, count = 0, sum = 0, weights = 0;
  for (int64_t p = 0; p < shape.pixels.size(); ++p) {
    const double* variances = &covariance.matrices[p * (stokes == 1 ? 1 : 6)];
    if (variances[0] <= 0) continue;
    for (int k = 0; k < stokes; ++k) {
      const double here = value(p * stokes + k);
      squares += here * here / variances[kDiagonal[k]];
    }
    count += stokes;
    sum += value(p * stokes) / variances[0];
    weights += 1 / variances[0];
  }
  std::array totals{squares, count, sum, weights};
  comm.combine(totals);
  return totals[1] > 0 ? (totals[0] - totals[2] * totals[2] / totals[3]) / totals[1] : 0;
}

}  // namespace

OffsetNoise weigh_offsets(Fit& fit, const PixelCovariance& covariance, const Destriping& work) {
  const LinearSystem& system = fit.system();
  const Comm& comm = system.comm();
  const Array<double>& solution = work.equations.solution;
  const auto variance = [&](auto value) { return relative_variance(comm, covariance, work.total, value); };
  if (converged_quickly(system, work.equations)) return {};
  const Array<double>& rhs = work.equations.rhs;
  // Without noise, the right-hand side may be rounding alone.
  if (norm_over_ranks(comm, rhs) <= work.equations.scale / 2) return {};

  // White noise alone makes this about 1. Far less means that the weights are in some other unit.
  const double misfit = product_over_ranks(comm, solution, rhs) / static_cast<double>(system.size());
  const double harmless = kHarmlessVariance * (misfit < 0.01 ? misfit : 1);
  const auto subtracted = [&](int64_t i) { return work.total.values[i] - work.destriped.values[i]; };
  if (variance(subtracted) <= harmless) return {};

  const SkyMap added = fit.map_of(barely_constrained_part(system, solution));
  const double removed = variance([&](int64_t i) { return subtracted(i) - added.values[i]; });
  return {variance([&](int64_t i) { return added.values[i]; }), removed, std::max(removed, harmless)};
}

std::string ill_posed_advice(bool polarised) {
  return fmt::format(
      "The crossings barely constrain some combinations of the baselines, which the sky{} can mimic. What "
      "helps, where it applies: fewer baselines (destripe.baselines_per_ring, destripe.baseline_s) or "
      "destripe.method = optimal in place of many; more detectors; {}a smaller destripe.mask; fewer flags; "
      "coarser crossings (map.nside, destripe.nside). A bright sky in large pixels does the same harm: "
      "take the dipole out with destripe.subtract, or mask the Galaxy",
      polarised ? "'s I, Q and U" : "", polarised ? "map.stokes = I; another map.max_condition; " : "");
}

}  // namespace ringscan
