#include "solve/solvers/offset_noise.hpp"

#include <cmath>

#include "base/random.hpp"
#include "solve/algebra/conjugate_gradient.hpp"
#include "solve/solvers/solution_check.hpp"

namespace ringscan {
namespace {

// A combination of offsets is barely constrained if the sky can mimic all but this share of its weight. In
// this file, m is this share, C the normal matrix, W its `row_sizes`, and eigenvalues are those of C relative
// to W.
constexpr double kLeastConstraint = 3e-3;

// Tells whether the preconditioner sees barely constrained modes in the solution. It hides the least
// eigenvalues that it knows of from the count of iterations, but it magnifies their modes.
bool preconditioner_finds_weak_modes(const LinearSystem& system, std::span<const double> solution) {
  constexpr double kSmallShare = 0.1;
  Array<double> damped(solution.size()), part(solution.size());
  for (std::size_t i = 0; i < damped.size(); ++i)
    damped[i] = kLeastConstraint * system.row_sizes[i] * solution[i];
  precondition(system.preconditioner, damped, part);
  double excess = 0;
  for (std::size_t i = 0; i < part.size(); ++i)
    excess += system.row_sizes[i] * (std::pow(part[i], 2) - std::pow(kSmallShare * solution[i], 2));
  return system.comm.sum(excess) > 0;
}

// Tells whether the solve was too quick for any mode to be barely constrained. CG gains a digit in about 1 /
// sqrt(least eigenvalue) steps, unless the system is so small that it runs out of directions.
bool converged_quickly(const LinearSystem& system, const Equations& equations) {
  constexpr int64_t kMostUnknownsOfSmallSystem = 1000;
  constexpr double kMostStepsPerDigit = 5;
  return system.size() > kMostUnknownsOfSmallSystem && equations.iterations > 0 &&
         equations.iterations < -kMostStepsPerDigit * std::log10(equations.residual) &&
         !(system.has_couplings() && preconditioner_finds_weak_modes(system, equations.solution));
}

// Solves (C + m W) x = `rhs`, until `is_done(step, the share of the weighted residual that is left, what the
// last step added to x' (C + m W) x)`. This is not left to PETSc, where the user's options would apply. The
// damping m bounds the condition number, so the result does not depend on rounding.
template <class Done>
Array<double> solve_damped(const LinearSystem& system, std::span<const double> rhs, Done is_done) {
  constexpr int kMostSteps = 200;
  const auto add_damping = [&](auto factor_of, std::span<double> sums) {
    for (std::size_t i = 0; i < sums.size(); ++i)
      sums[i] += kLeastConstraint * system.row_sizes[i] * factor_of(i);
  };
  const SharedOperator damped = operator_of([&](std::span<const double> x, std::span<double> y) {
    system.matrix->apply(x, y);
    add_damping([x](std::size_t i) { return x[i]; }, y);
  });
  CoupledDiagonal preconditioner = system.preconditioner;
  if (!system.has_couplings()) add_damping([](std::size_t) { return 1; }, preconditioner.diagonal);
  ConjugateGradient<double> iteration(system.comm, *damped, preconditioner, std::ssize(rhs), 1);
  std::ranges::copy(rhs, iteration.residual().values);
  double first = 0;
  iteration.solve([&](const CgProgress& now) {
    const double left = now.weighted_residual[0];
    if (now.steps == 0) first = left;
    return LaneSet(
        now.steps < kMostSteps && !is_done(now.steps, left / first, now.gained[0]) && left > 0 ? 1 : 0);
  });
  const std::span solution = iteration.solution().flat();
  return {solution.begin(), solution.end()};
}

// Returns the solution with each of its modes multiplied by m / (eigenvalue + m).
Array<double> barely_constrained_part(const LinearSystem& system, std::span<const double> solution) {
  constexpr double kSquaredTolerance = 1e-4;
  Array<double> pull(solution.size());
  for (std::size_t i = 0; i < pull.size(); ++i)
    pull[i] = kLeastConstraint * system.row_sizes[i] * solution[i];
  return solve_damped(system, pull,
                      [](int /*step*/, double left, double /*gained*/) { return left <= kSquaredTolerance; });
}

// Returns the sum of the offsets' squared departures from their mean, with the weights W.
double weighted_squares(const LinearSystem& system, std::span<const double> offsets) {
  std::array<double, 3> sums{};
  for (std::size_t i = 0; i < offsets.size(); ++i) {
    const double weight = system.row_sizes[i];
    sums = {sums[0] + weight, sums[1] + weight * offsets[i], sums[2] + weight * offsets[i] * offsets[i]};
  }
  system.comm.combine(sums);
  return sums[2] - sums[1] * sums[1] / sums[0];
}

// White noise gives the offsets' map the chi2 1 / eigenvalue - 1 in each mode. Returns the sum of that over
// the modes that are not barely constrained, from a solve for random signs. It stops early where the sum will
// clearly stay below `of_interest`.
double chi2_of_white_noise(const LinearSystem& system, double of_interest) {
  const Comm& comm = system.comm;
  const std::span<const double> weights = system.row_sizes;
  Array<double> signs(weights.size());
  const int64_t first = system.my_rows().begin;
  for (int64_t i = 0; i < std::ssize(signs); ++i)
    signs[i] = std::copysign(std::sqrt(weights[i]), uniform_deviate({}, first + i) - 0.5);
  system.remove_null_space(signs);
  double modes = 0;
  for (std::size_t i = 0; i < signs.size(); ++i)
    modes += weights[i] > 0 ? signs[i] * signs[i] / weights[i] : 0;
  modes = comm.sum(modes) / (1 + kLeastConstraint);

  // The solve ends once it has converged, once the sum could not become of interest in `kStepsAhead` more
  // steps like the last, or once a step adds less than `kLeastGain` of the sum.
  constexpr double kSquaredTolerance = 1e-12, kStepsAhead = 30, kLeastGain = 1e-3;
  double excess = -modes;
  const Array<double> solution = solve_damped(system, signs, [&](int step, double left, double gained) {
    excess += gained;
    return left < kSquaredTolerance ||
           (step > 2 && (excess + kStepsAhead * gained < of_interest || gained < kLeastGain * excess));
  });
  return excess + kLeastConstraint * (modes / (1 + kLeastConstraint) - weighted_squares(system, solution));
}

// Returns the share of what plain offsets took from the map that is their own white noise, or zero if that
// share is small.
double share_of_white_noise(const LinearSystem& system, const Equations& equations, double misfit,
                            bool was_quick) {
  constexpr double kSmallShare = 0.25, kLeastQuickEigenvalue = 0.05;
  const auto size = static_cast<double>(system.size());
  // The white noise cannot be more than the misfit shows.
  const double chi2 = (weighted_squares(system, equations.solution) - misfit * size) / std::min(misfit, 1.0);
  if (!(chi2 > 0) || (was_quick && size / kLeastQuickEigenvalue < chi2 / 2)) return 0;
  const double share = chi2_of_white_noise(system, kSmallShare * chi2) / chi2;
  return share > kSmallShare ? share : 0;
}

// Returns the mean square of `value(index in a map)`, in units of each pixel's white variance. The monopole
// of I does not count.
template <class Value>
double relative_variance(const Comm& comm, const PixelCovariance& covariance, const SkyMap& shape,
                         Value value) {
  constexpr std::array kDiagonal{0, 3, 5};
  const int stokes = shape.components;
  double squares = 0, count = 0, sum = 0, weights = 0;
  for (int64_t p = 0; p < shape.pixels.size(); ++p) {
    const double* variances = &covariance.matrices[p * matrix_size(stokes)];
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

OffsetNoise weigh_offsets(const TemplateEquations& fit, const PixelCovariance& covariance,
                          const Destriping& work, bool are_plain) {
  const LinearSystem& system = fit.system;
  const Comm& comm = system.comm;
  const Array<double>& solution = work.equations.solution;
  const auto variance = [&](auto value) { return relative_variance(comm, covariance, work.total, value); };
  const bool was_quick = converged_quickly(system, work.equations);
  if (was_quick && !are_plain) return {};
  const Array<double>& rhs = work.equations.rhs;
  // Without noise, the right-hand side may be rounding alone.
  if (norm_over_ranks(comm, rhs) <= work.equations.scale / 2) return {};

  // White noise alone makes the misfit about 1. Far less means that the weights are in some other unit.
  constexpr double kLeastMisfitOfKnownUnit = 0.01;
  const double misfit = product_over_ranks(comm, solution, rhs) / static_cast<double>(system.size());
  const bool knows_unit = misfit >= kLeastMisfitOfKnownUnit;
  const double harmless = kHarmlessVariance * (knows_unit ? 1 : misfit);
  const auto subtracted = [&](int64_t i) { return work.total.values[i] - work.destriped.values[i]; };
  const double whole = variance(subtracted);
  if (whole <= harmless) return {};

  double added = 0, removed = whole;
  if (!was_quick) {
    const SkyMap weak = fit.data->map_of(barely_constrained_part(system, solution));
    added = variance([&](int64_t i) { return weak.values[i]; });
    removed = variance([&](int64_t i) { return subtracted(i) - weak.values[i]; });
  }
  // Large levels outweigh any white noise, and are not in the solution.
  if (are_plain && knows_unit && !work.has_levels && added <= removed) {
    const double white =
        std::min(removed, whole * share_of_white_noise(system, work.equations, misfit, was_quick));
    added += white;
    removed -= white;
  }
  return {added, removed, std::max(removed, harmless)};
}

std::string ill_posed_advice(bool polarised) {
  return fmt::format(
      "The crossings barely constrain some combinations of the baselines, which the sky{} can mimic. What "
      "helps, where it applies: destripe.prior with a stated or fitted spectrum; fewer baselines "
      "(destripe.baselines_per_ring, destripe.baseline_s) or "
      "destripe.method = optimal in place of many; more detectors; {}a smaller destripe.mask; fewer flags; "
      "coarser crossings (map.nside, destripe.nside). A bright sky in large pixels does the same harm: "
      "find the crossings on a finer grid (destripe.nside), take the dipole out with destripe.subtract, or "
      "mask the Galaxy",
      polarised ? "'s I, Q and U" : "", polarised ? "map.stokes = I; another map.max_condition; " : "");
}

}  // namespace ringscan
