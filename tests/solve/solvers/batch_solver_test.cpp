#include "solve/solvers/batch_solver.hpp"

#include "solve/toy_fit.hpp"

namespace ringscan::test {
namespace {

Equations equations_of(ToyFit& fit, std::uint64_t seed, double size) {
  Equations made;
  const Array<double> amplitudes = fit.amplitudes(seed, size);
  made.rhs.resize(amplitudes.size());
  fit.equations.system.matrix->apply(amplitudes, made.rhs);
  made.scale = norm_over_ranks(world(), made.rhs);
  return made;
}

double true_residual(const LinearSystem& system, const Equations& equations) {
  Array<double> residual(equations.rhs.size());
  system.matrix->apply(equations.solution, residual);
  std::ranges::transform(equations.rhs, residual, residual.begin(), std::minus());
  return norm_over_ranks(world(), residual);
}

TEST(BatchSolver, EachSolutionMeetsTheToleranceWhateverItsCompanions) {
  if (lane_count() < 4) GTEST_SKIP() << "this processor has no vectors";
  for_each_fit([](const ToyScan& scan, const MapMakerOptions& options) {
    if (options.solver.layout == CrossingLayout::streamed) return;
    ToyFit fit(scan, options);
    const LinearSystem& system = fit.equations.system;
    for (const double tolerance : {1e-3, 1e-11}) {
      BatchSolver solver(system, {.tolerance = tolerance});
      std::array all{equations_of(fit, 1, 1), equations_of(fit, 2, 1e-40), equations_of(fit, 3, 0),
                     equations_of(fit, 4, 1e40)};
      Equations alone = all[1];
      ASSERT_TRUE(solver.solve(std::array{all.data(), &all[1], &all[2], &all[3]}));
      for (const Equations& each : all) EXPECT_LE(true_residual(system, each), 1.1 * tolerance * each.scale);
      EXPECT_EQ(all[0].history.size(), all[0].iterations + 1U);
      ASSERT_TRUE(solver.solve(std::array{&alone}));
      EXPECT_EQ(alone.solution, all[1].solution);
    }
  });
}

TEST(BatchSolver, StopsWhenItHasEnoughAndGoesOnFromThere) {
  ToyFit fit(varied_scans().front(), {.prior = true});
  const LinearSystem& system = fit.equations.system;
  BatchSolver solver(system, {.tolerance = 1e-10});
  Equations cold = equations_of(fit, 1, 1), warm = cold;
  warm.enough = 1e-4;
  ASSERT_TRUE(solver.solve(std::array{&cold}));
  ASSERT_TRUE(solver.solve(std::array{&warm}));
  EXPECT_LT(warm.iterations, cold.iterations);
  EXPECT_LE(true_residual(system, warm), 1e-4 * warm.scale);
  warm.warm = true;
  ASSERT_TRUE(solver.solve(std::array{&warm}));
  EXPECT_EQ(warm.iterations, 0);
  warm.enough = 0;
  ASSERT_TRUE(solver.solve(std::array{&warm}));
  EXPECT_LT(warm.iterations, cold.iterations);
  expect_near(warm.solution, cold.solution, 1e-8);
}

TEST(BatchSolver, GivesUpAtTheLimitOfIterations) {
  ToyFit fit(varied_scans().front(), {.method = DestripeMethod::optimal});
  Equations equations = equations_of(fit, 1, 1);
  EXPECT_FALSE(BatchSolver(fit.equations.system, {.max_iterations = 2}).solve(std::array{&equations}));
}

}  // namespace
}  // namespace ringscan::test
