#include "run/campaign/merge.hpp"

#include <cmath>

#include "support/made_up_run.hpp"
#include "support/readers.hpp"

namespace ringscan {
namespace {

using test::made_up_run;
using test::world;

class Merging : public testing::Test {
 protected:
  std::string saved(const std::string& name, const Checkpoint& run) const {
    world().on_root([&] { std::filesystem::create_directory(scratch / name); });
    write_checkpoint(world(), scratch / name / "checkpoint.h5", run);
    return scratch / name;
  }

  test::ScratchFolder scratch{world()};
};

TEST_F(Merging, SumsAddUpAndGapsAreListed) {
  const std::vector folders{saved("late", made_up_run({5, 9}, {5, 7})),
                            saved("idle", made_up_run({3, 5}, {})),
                            saved("early", made_up_run({1, 3}, {1, 2}))};
  const MergedRuns runs = merge_runs(world(), folders);
  const Ensemble& ensemble = runs.checkpoint.ensemble;
  EXPECT_EQ(runs.checkpoint.requested, (Slab{1, 9}));
  EXPECT_EQ(ensemble.column("chi2_destriped"), (std::vector<double>{10, 20, 50, 70}));
  EXPECT_EQ(ensemble.sums, made_up_run({1, 9}, {1, 2, 5, 7}).ensemble.sums);
  EXPECT_EQ(*runs.sources.at(2), folders[2]);
  EXPECT_EQ(*runs.sources.at(7), folders[0]);

  OutputFolder output(world(), scratch / "merged");
  const Summary summary = stage_merged(world(), output, runs);
  EXPECT_EQ(summary.number("realisations"), 4);
  EXPECT_EQ(summary.number("chi2_total"), 3.75);
  // The squares add up to 79, which is 22.75 about the mean.
  EXPECT_NEAR(summary.number("chi2_total_error"), std::sqrt(22.75 / 3 / 4), 1e-14);
  // The worst of each, though they come from different folders.
  EXPECT_EQ(summary.number("solver/iterations"), 19);
  EXPECT_DOUBLE_EQ(summary.number("solver/residual"), 9e-9);
  std::string gaps;
  for (const std::string& k : summary.keys("gaps"))
    gaps += fmt::format("{:g}+{:g} ", summary.number("gaps/" + k + "/first"),
                        summary.number("gaps/" + k + "/count"));
  EXPECT_EQ(gaps, "3+2 6+1 8+1 ");
}

TEST_F(Merging, RunsThatDoNotBelongTogetherAreRefused) {
  const std::string first = saved("a", made_up_run({0, 2}, {0, 1}));
  EXPECT_REFUSED_BY_ALL(merge_runs(world(), {first, saved("b", made_up_run({1, 3}, {1, 2}))}),
                        "realisation 1 is in both");
  Checkpoint other = made_up_run({2, 3}, {2});
  other.identity.set("run.seed", "8");
  EXPECT_REFUSED_BY_ALL(merge_runs(world(), {first, saved("c", other)}), "run.seed is 7");
  EXPECT_REFUSED_BY_ALL(merge_runs(world(), {saved("d", made_up_run({0, 2}, {}))}), "none of the folders");
  EXPECT_REFUSED_BY_ALL(check_folders(world(), {first}, first + "/."), "one of the folders to merge");
  EXPECT_REFUSED_BY_ALL(check_folders(world(), {scratch / ""}, first), "has no checkpoint.h5");
}

}  // namespace
}  // namespace ringscan
