#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "ringscan/mapper.hpp"
#include "ringscan/simulation.hpp"

namespace ringscan {
namespace {

Simulation small_simulation() {
  return {MPI_COMM_WORLD,
          "",
          {{"scan.rings", "60"},
           {"scan.step_arcmin", "360"},
           {"scan.samples_per_ring", "90"},
           {"sky.lmax", "12"},
           {"map.nside", "4"}}};
}

TEST(Embedding, AMapperOfTheStreamsMakesTheSimulationsMap) {
  Simulation simulation = small_simulation();
  simulation.add_effect("slope", [](const Block& block, std::span<double> added) {
    std::ranges::transform(block.z, added.begin(), [](double z) { return 1e-3 * z; });
  });
  std::vector<std::int32_t> pixels;
  std::vector<float> values;
  std::vector<std::int64_t> lengths;
  simulation.start_streams(2);
  while (const std::optional block = simulation.next_block()) {
    pixels.insert(pixels.end(), block->pixels.begin(), block->pixels.end());
    values.insert(values.end(), block->total.begin(), block->total.end());
    lengths.push_back(std::ssize(block->total));
  }
  Mapper mapper(MPI_COMM_WORLD, {.level = 4}, {{.pixels = pixels, .baseline_lengths = lengths}});
  const Dataset ours = mapper.destripe(std::array<Reals, 1>{values}).datasets.at("destriped");
  const Dataset theirs = simulation.realisation(2).datasets.at("destriped");
  ASSERT_EQ(ours.shape, (std::vector<std::int64_t>{1, 192}));
  for (int p = 0; p < 192; ++p) EXPECT_NEAR(ours.values[p], theirs.values[p], 1e-10);
}

TEST(Embedding, OneRankStopsAllAtAnyPointAndTheyGoOn) {
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  const Dataset whole = small_simulation().realisation(0).datasets.at("destriped");
  int stops = 0;
  for (int patience = 0; patience < 2000; patience += 1 + patience / 8) {
    Simulation simulation = small_simulation();
    stop_when([&, asked = 0]() mutable { return rank == 0 && asked++ >= patience; });
    try {
      simulation.realisation(0);
    } catch (const Stopped&) {
      ++stops;
    }
    stop_when({});
    ASSERT_TRUE(std::ranges::equal(simulation.realisation(0).datasets.at("destriped").values, whole.values));
  }
  EXPECT_GT(stops, 20);
}

TEST(Embedding, ASolveStopsAndGoesOn) {
  std::vector<std::int64_t> pixels(4000), lengths(400, 10);
  std::vector<double> values(4000);
  for (int i = 0; i < 4000; ++i) std::tie(pixels[i], values[i]) = std::pair(i / 25 + i % 7, std::sin(i * i));
  Mapper mapper(MPI_COMM_WORLD, {.level = 4}, {{.pixels = pixels, .baseline_lengths = lengths}});
  const std::array<Reals, 1> stream{values};
  int asked = 0, patience = INT32_MAX;
  stop_when([&] { return asked++ >= patience; });
  const Dataset whole = mapper.destripe(stream).datasets.at("baselines");
  for (const int points = asked; (patience = patience > points ? 0 : patience + 1) < points;) {
    asked = 0;
    EXPECT_THROW(mapper.destripe(stream), Stopped) << patience;
  }
  stop_when({});
  EXPECT_TRUE(std::ranges::equal(mapper.destripe(stream).datasets.at("baselines").values, whole.values));
}

TEST(Embedding, ASettingThatIsWrongIsBadInput) {
  EXPECT_THROW(Simulation(MPI_COMM_WORLD, "", {{"map.nside", "3"}}), BadInput);
}

}  // namespace
}  // namespace ringscan
