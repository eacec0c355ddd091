#include "io/output/checkpoint.hpp"

#include <numeric>

#include "analyse/spectra.hpp"
#include "support/made_up_run.hpp"
#include "support/readers.hpp"

namespace ringscan {
namespace {

using test::world;

TEST(Checkpoints, EverythingComesBackOnAnyNumberOfRanks) {
  const test::ScratchFolder folder(world());
  Checkpoint run = test::made_up_run({2, 9}, {2, 3, 7});
  run.sky_spectrum = {1, 2, 3, 4, 5, 6, 7, 8};
  run.ensemble.spectra_sum.resize(8 * kNoisyMaps.size());
  std::iota(run.ensemble.spectra_sum.begin(), run.ensemble.spectra_sum.end(), 0.1);
  run.ensemble.spectra_sum_of_squares.assign(8 * kNoisyMaps.size(), 1 / 3.0);
  write_checkpoint(world(), folder / "c.h5", run);

  const Checkpoint read = read_checkpoint(world(), folder / "c.h5");
  EXPECT_TRUE(read.header.grid == run.header.grid && read.header.units == run.header.units);
  EXPECT_EQ(read.header.settings, run.header.settings);
  EXPECT_EQ(read.identity.json(), run.identity.json());
  EXPECT_EQ(read.description.json(), run.description.json());
  EXPECT_EQ(read.requested, run.requested);
  EXPECT_EQ(read.hits.values, run.hits.values);
  EXPECT_EQ(read.sensitivity.values, run.sensitivity.values);
  EXPECT_EQ(read.sky.values, run.sky.values);
  EXPECT_EQ(read.sky_spectrum, run.sky_spectrum);
  EXPECT_EQ(read.ensemble.estimator_names, run.ensemble.estimator_names);
  EXPECT_EQ(read.ensemble.estimators, run.ensemble.estimators);
  EXPECT_EQ(read.ensemble.sums, run.ensemble.sums);
  EXPECT_EQ(read.ensemble.spectra_sum, run.ensemble.spectra_sum);
  EXPECT_EQ(read.ensemble.spectra_sum_of_squares, run.ensemble.spectra_sum_of_squares);

  const Checkpoint whole = read_checkpoint(Comm(MPI_COMM_SELF), folder / "c.h5");
  ASSERT_EQ(whole.ensemble.sums[Ensemble::total].size(), 36U);
  for (int i = 0; i < 36; ++i) EXPECT_EQ(whole.ensemble.sums[Ensemble::total][i], 2 * (2 + 3 + 7) * i);
}

TEST(Checkpoints, OneWithoutRealisationsIsReadAndAnotherFileIsRefused) {
  const test::ScratchFolder folder(world());
  write_checkpoint(world(), folder / "c.h5", test::made_up_run({2, 9}, {}));
  const Checkpoint read = read_checkpoint(world(), folder / "c.h5");
  EXPECT_EQ(read.requested, (Slab{2, 9}));
  EXPECT_TRUE(read.ensemble.count() == 0 && read.ensemble.sums[Ensemble::white].empty());

  write_ensemble_file(world(), folder / "mc.h5", test::made_up_run({0, 2}, {0, 1}));
  EXPECT_REFUSED_BY_ALL(read_checkpoint(world(), folder / "mc.h5"), "identity");
}

}  // namespace
}  // namespace ringscan
