#include "mapping/solvers/lane_solver.hpp"

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include "core/random.hpp"
#include "mapping/offsets/distributed_offsets.hpp"
#include "mapping/pixels/time_tables.hpp"
#include "mapping/solvers/solution_check.hpp"
#include "mapping/templates/harmonic_lanes.hpp"
#include "mapping/templates/template_fit.hpp"
#include "mapping/toy_scan.hpp"

namespace ringscan::test {
namespace {

struct OptimalSystem {
  OptimalSystem(const ToyScan& scan, bool prior)
      : source(scan),
        tables(world(), source, {.solver = {.layout = CrossingLayout::samples}}),
        offsets(tables, true, false) {
    std::vector<std::unique_ptr<Template>> templates;
    auto made = std::make_unique<NoiseHarmonics>(tables, offsets, prior);
    harmonics = made.get();
    templates.push_back(std::move(made));
    fit.emplace(tables, std::move(templates));
  }

  Equations equations(std::uint64_t seed, double size) const {
    Equations made;
    for (const double weight : harmonics->weights())
      made.solution.push_back(weight > 0 ? size * (uniform_deviate({seed}, made.solution.size()) - 0.5) : 0);
    made.rhs.resize(made.solution.size());
    fit->apply(made.solution, made.rhs);
    made.scale = norm_over_ranks(world(), made.rhs);
    return made;
  }
  LaneSolver solver(const SolverOptions& options) {
    return {*fit, std::make_unique<HarmonicLanes>(tables, *harmonics), options};
  }

  ToyScan::Source source;
  TimeTables tables;
  DistributedSystem offsets;
  const NoiseHarmonics* harmonics;
  std::optional<TemplateFit> fit;
};

std::vector<ToyScan> scans_for_lanes() {
  const NoiseSpectrum noise{0.01, 1};
  using enum ToyScan::Sigmas;
  return {
      ToyScan{.length = 32, .noise = noise}.draw(),
      ToyScan{.segments = 2, .length = 1074, .noise = noise}.draw(),
      ToyScan{.finer = true, .sigmas = by_segment, .length = 601, .closed = false, .noise = noise}.draw(),
      ToyScan{.polarised = true, .length = 60, .noise = noise}.draw(),
      ToyScan{.polarised = true, .sigmas = by_sample, .length = 91, .flagged = 0.2, .noise = noise}.draw(),
      ToyScan{.flagged = 0.1}.draw()};
}

TEST(HarmonicLanes, EachLaneEqualsTheExactProductOnEveryInstructionSet) {
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    for (int number = 0; const ToyScan& scan : scans_for_lanes()) {
      OptimalSystem system(scan, number++ % 2 == 1 && !scan.noise.is_white());
      HarmonicLanes lanes(system.tables, *system.harmonics);
      const std::size_t width = lane_count(), rows = system.fit->diagonal().size();
      Array<float> vector(rows * width), product(rows * width);
      fill_normal({}, 0, vector);
      lanes.apply(vector.data(), product.data());
      for (std::size_t lane = 0; lane < width; ++lane) {
        Array<double> own(rows), exact(rows), error(rows);
        for (std::size_t i = 0; i < rows; ++i) own[i] = vector[i * width + lane];
        system.fit->apply(own, exact);
        for (std::size_t i = 0; i < rows; ++i)
          error[i] = (lanes.unit() * product[i * width + lane] - exact[i]) / system.fit->diagonal()[i];
        EXPECT_LT(norm_over_ranks(world(), error), 1e-6 * norm_over_ranks(world(), own))
            << hwy::TargetName(target) << ", scan " << number << ", lane " << lane;
      }
    }
  }
  hwy::SetSupportedTargetsForTest(0);
}

TEST(LaneSolver, EachSolutionMeetsTheToleranceWhateverItsCompanions) {
  if (lane_count() < 4) GTEST_SKIP() << "this processor has no vectors";
  for (int number = 0; const ToyScan& scan : scans_for_lanes()) {
    OptimalSystem system(scan, number++ % 2 == 1 && !scan.noise.is_white());
    for (const double tolerance : {1e-3, 1e-11}) {
      LaneSolver solver = system.solver({.tolerance = tolerance});
      std::array all{system.equations(1, 1), system.equations(2, 1e-40), system.equations(3, 0),
                     system.equations(4, 1e40)};
      Equations alone = all[1];
      ASSERT_TRUE(solver.solve(std::array{all.data(), &all[1], &all[2], &all[3]})) << number;
      for (const Equations& each : all)
        EXPECT_LE(norm_over_ranks(world(), residual_of(*system.fit, each)), 1.1 * tolerance * each.scale)
            << number;
      EXPECT_EQ(all[0].history.size(), all[0].iterations + 1U);
      ASSERT_TRUE(solver.solve(std::array{&alone}));
      EXPECT_EQ(alone.solution, all[1].solution);
    }
  }
}

TEST(LaneSolver, GivesUpAtTheLimitOfIterations) {
  const ToyScan scan = scans_for_lanes().front();
  OptimalSystem system(scan, false);
  Equations equations = system.equations(1, 1);
  EXPECT_FALSE(system.solver({.max_iterations = 2}).solve(std::array{&equations}));
}

}  // namespace
}  // namespace ringscan::test
