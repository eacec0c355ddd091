#include "run/planning/job_plan.hpp"

#include "support/command_line.hpp"
#include "support/readers.hpp"

namespace ringscan {
namespace {

constexpr MemoryLimit kPlenty{1e12};

MemoryModel model_of(const std::string& command_line) {
  return {test::resolve(command_line), command_line.starts_with("mc") ? Command::mc : Command::run};
}

TEST(Budgets, TheSolverSuitsTheJob) {
  for (const auto& [command_line, method] : std::map<std::string, std::string>{
           {"run", "assembled"},
           {"run --destripe.baselines_per_ring 3 --destripe.prior false", "matrix-free"},
           {"run --scan.samples_per_ring 8640", "matrix-free"},
           {"run --destripe.method optimal", "matrix-free"},
           {"run --solver.method direct", "direct"},
           {"mc --mc.count 1", "direct"},
           {"mc --map.stokes IQU", "direct"},
           // Factorising 17280 baselines takes as long as some hundreds of solves by CG.
           {"mc --destripe.baselines_per_ring 4 --mc.count 10 --destripe.prior false", "matrix-free"},
           {"mc --destripe.baselines_per_ring 4 --mc.count 10000", "matrix-free"},
           {"mc --destripe.baselines_per_ring 4 --mc.count 10000 --destripe.prior false", "direct"}}) {
    EXPECT_EQ(name_of(choose_plan(model_of(command_line), 2, kPlenty).solver.method), method) << command_line;
  }
  EXPECT_EQ(choose_plan(model_of("mc"), 2, kPlenty).batch, 8);
  EXPECT_EQ(choose_plan(model_of("mc --mc.count 3"), 2, kPlenty).batch, 3);
}

TEST(Budgets, AMatrixThatDoesNotFitIsDroppedOrRefused) {
  const MemoryModel lean = model_of("run --solver.method matrix-free");
  const MemoryLimit tight{choose_plan(lean, 1, kPlenty).bytes_per_rank};
  const MemoryModel automatic = model_of("run"), assembled = model_of("run --solver.method assembled");
  const auto fit = [](const MemoryModel& model, MemoryLimit limit) {
    require_fit(model, 1, limit, choose_plan(model, 1, limit));
  };
  EXPECT_EQ(choose_plan(automatic, 1, tight).solver.method, SolverMethod::matrix_free);
  EXPECT_NO_THROW(fit(automatic, tight));
  EXPECT_REFUSED(fit(assembled, tight), "It fits with solver.method = matrix-free");
  EXPECT_EQ(choose_plan(automatic, 1, {0.99 * tight.bytes}).solver.layout, CrossingLayout::samples);
  const JobPlan least = choose_plan(model_of("run --solver.layout streamed"), 1, kPlenty);
  EXPECT_EQ(choose_plan(automatic, 1, {least.bytes_per_rank}).solver.layout, CrossingLayout::streamed);
  EXPECT_REFUSED(fit(automatic, {0.99 * least.bytes_per_rank}), "It fits on 2 ranks");
  EXPECT_REFUSED(fit(automatic, {kProgramBytes}), "No number of ranks");
  EXPECT_REFUSED(fit(model_of("run --solver.method assembled --destripe.baselines_per_ring 11"), kPlenty),
                 "47520 unknowns");
}

}  // namespace
}  // namespace ringscan
