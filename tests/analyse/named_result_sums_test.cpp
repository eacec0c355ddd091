#include "analyse/named_result_sums.hpp"

#include <gtest/gtest.h>

#include "analyse/literal_maps.hpp"

namespace ringscan::test {
namespace {

// Their mean is 5, and their scatter is the root of 38 / 3.
const std::vector<double> kDraws{1, 3, 8, 8};

// Pixel p of the map holds p x `draw`, and the last is unobserved.
NamedResults findings_of(double draw, const Comm& comm) {
  std::vector<double> values(11);
  for (int p = 0; p < std::ssize(values); ++p) values[p] = p * draw;
  NamedResults findings;
  findings.tables["gains"] = {{1, 2}, {-draw, 0.25}};
  findings.maps["line"] = literal_map(values, 1, comm);
  return findings;
}

void expect_statistics_of_draws(const NamedResultSums& sums) {
  const NamedResults found = sums.statistics(4);
  const double scatter = std::sqrt(38.0 / 3);
  EXPECT_EQ(found.tables.at("gains").values, (std::vector<double>{-5, 0.25}));
  const NamedResults::Table& table = found.tables.at("scatter/gains");
  EXPECT_EQ(table.shape, (std::vector<int64_t>{1, 2}));
  EXPECT_NEAR(table.values.at(0), scatter, 1e-12);
  EXPECT_EQ(table.values.at(1), 0);
  const Slab pixels = world().slab_of(12);
  for (const auto& [name, factor] : {std::pair{"line", 5.0}, {"scatter/line", scatter}}) {
    const SkyMap& map = found.maps.at(name);
    ASSERT_EQ(std::ssize(map.values), pixels.size());
    for (int64_t p = pixels.begin; p < pixels.end; ++p) {
      const double value = map.values[p - pixels.begin] / kMicro;
      EXPECT_TRUE(p == 11 ? std::isnan(value) : std::abs(value - p * factor) < 1e-11) << name << ' ' << p;
    }
  }
}

TEST(NamedResultSums, GiveTheMeanAndTheScatterOfOneRealisation) {
  NamedResultSums sums;
  for (const double draw : kDraws) sums.add(findings_of(draw, world()));
  expect_statistics_of_draws(sums);
}

TEST(NamedResultSums, GatherGroupsOfOneRankThoughTheFirstHasNothing) {
  const Comm alone(MPI_COMM_SELF);
  NamedResultSums mine, all;
  for (int k = 0; k < std::ssize(kDraws); ++k) {
    const int worker = std::min(1 + k % 2, world().size() - 1);
    if (world().rank() == worker) mine.add(findings_of(kDraws[k], alone));
  }
  all.absorb(world(), mine, true, world().slab_of(12), true);
  expect_statistics_of_draws(all);
}

TEST(NamedResultSums, KeepOnlyTheTablesThatAllRealisationsHave) {
  for (const std::size_t richer : {0, 1, 3}) {
    NamedResultSums all;
    for (std::size_t k = 0; k < kDraws.size(); ++k) {
      NamedResults findings = findings_of(kDraws[k], world());
      if (k == richer) findings.tables["extra"] = {{1}, {2}};
      NamedResultSums one;
      one.add(findings);
      all.absorb(world(), one, world().is_root(), world().slab_of(12), k == 0);
    }
    expect_statistics_of_draws(all);
    EXPECT_FALSE(all.statistics(4).tables.contains("extra"));
  }
}

TEST(NamedResultSums, OneRealisationHasNoScatter) {
  NamedResultSums sums;
  sums.add(findings_of(3, world()));
  EXPECT_TRUE(std::isnan(sums.statistics(1).tables.at("scatter/gains").values.at(0)));
}

}  // namespace
}  // namespace ringscan::test
