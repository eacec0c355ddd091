#include "solve/solvers/lane_solver.hpp"

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include "base/random.hpp"
#include "solve/offsets/crossing_lanes.hpp"
#include "solve/offsets/distributed_offsets.hpp"
#include "solve/pixels/time_tables.hpp"
#include "solve/solvers/solution_check.hpp"
#include "solve/templates/noise_harmonics.hpp"
#include "solve/templates/template_fit.hpp"
#include "solve/toy_scan.hpp"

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
  LaneSolver solver(const SolverOptions& options) { return {*fit, fit->make_lanes(), options}; }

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

void expect_exact_in_each_lane(LaneSystem& lanes, const LinearSystem& system) {
  const std::size_t width = lane_count(), rows = system.diagonal().size();
  Array<float> vector(rows * width), product(rows * width);
  fill_normal({}, 0, vector);
  const PerLane curvature = lanes.apply(vector.data(), product.data());
  std::vector<Array<double>> own(width, Array<double>(rows)), shared = own;
  std::vector<Product> products;
  for (std::size_t lane = 0; lane < width; ++lane) {
    for (std::size_t i = 0; i < rows; ++i) own[lane][i] = vector[i * width + lane];
    products.push_back({own[lane], shared[lane]});
  }
  system.apply_to_each(products);
  for (std::size_t lane = 0; lane < width; ++lane) {
    Array<double> exact(rows), error(rows);
    system.apply(own[lane], exact);
    double sum = 0, sizes = 0;
    for (std::size_t i = 0; i < rows; ++i) {
      sum += own[lane][i] * product[i * width + lane];
      sizes += std::abs(own[lane][i] * product[i * width + lane]);
      const double size = system.row_sizes()[i] > 0 ? system.row_sizes()[i] : 1;
      error[i] = (lanes.unit() * product[i * width + lane] - exact[i]) / size;
      EXPECT_NEAR(shared[lane][i], exact[i], 1e-13 * size);
    }
    EXPECT_NEAR(curvature[lane], sum, 1e-5 * sizes);
    const double size = norm_over_ranks(world(), own[lane]);
    EXPECT_LT(norm_over_ranks(world(), error), 1e-6 * size) << "lane " << lane;
  }
}

template <class Work>
void on_every_instruction_set(Work work) {
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    for (int number = 0; const ToyScan& scan : scans_for_lanes()) {
      SCOPED_TRACE(fmt::format("{}, scan {}", hwy::TargetName(target), number));
      work(scan, number++ % 2 == 1);
    }
  }
  hwy::SetSupportedTargetsForTest(0);
}

TEST(HarmonicLanes, EachLaneEqualsTheExactProductOnEveryInstructionSet) {
  on_every_instruction_set([](const ToyScan& scan, bool prior) {
    OptimalSystem system(scan, prior && !scan.noise.is_white());
    expect_exact_in_each_lane(*system.fit->make_lanes(), *system.fit);
  });
}

TEST(CrossingLanes, EachLaneEqualsTheExactProductOnEveryInstructionSet) {
  on_every_instruction_set([](const ToyScan& scan, bool masked) {
    for (const CrossingWeights weights : {CrossingWeights::ml, CrossingWeights::pairs}) {
      if (scan.polarised && weights == CrossingWeights::pairs) continue;
      MapMakerOptions options{.weights = weights};
      if (masked) options.mask = CrossingMask{scan.grid, {0b1110'1111'1011}};
      ToyScan::Source source(scan);
      const PixelTables tables(world(), source, options);
      const NormalSystem system(tables, false);
      CrossingLanes lanes(system);
      expect_exact_in_each_lane(lanes, system);
    }
  });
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

TEST(HarmonicLanes, SubtractWhatTheExactFitDoesOrDecline) {
  on_every_instruction_set([](ToyScan scan, bool prior) {
    for (const int baselines : {1, 3}) {
      scan.baselines_per_segment = baselines;
      OptimalSystem system(scan, prior && !scan.noise.is_white());
      std::vector<Destriping> exact(lane_count() + 1);
      for (std::uint64_t seed = 0; Destriping & work : exact) {
        work.equations = system.equations(++seed, 1);
        work.destriped = work.total = system.tables.sensitivity();
      }
      std::vector<Destriping> rough = exact;
      system.fit->subtract(exact);
      ASSERT_EQ(system.fit->make_lanes()->subtract(rough), baselines == 1 && !scan.finer);
      for (std::size_t k = 0; k < exact.size() && baselines == 1 && !scan.finer; ++k) {
        expect_near(rough[k].destriped.values, exact[k].destriped.values, 1e-4);
        expect_near(rough[k].baselines, exact[k].baselines, 1e-12);
      }
    }
  });
}

TEST(LaneSolver, GivesUpAtTheLimitOfIterations) {
  const ToyScan scan = scans_for_lanes().front();
  OptimalSystem system(scan, false);
  Equations equations = system.equations(1, 1);
  EXPECT_FALSE(system.solver({.max_iterations = 2}).solve(std::array{&equations}));
}

}  // namespace
}  // namespace ringscan::test
