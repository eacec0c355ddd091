#include "analyse/ensemble.hpp"

#include <gtest/gtest.h>

#include <bit>
#include <numeric>

#include "analyse/literal_maps.hpp"

namespace ringscan::test {
namespace {

constexpr int kObserved = 10, kRealisations = 5;

// In microkelvin, with a mean of zero. `map` is white, total or destriped, and part is common to all
// realisations.
double made_up_noise(int map, int realisation, int pixel) {
  const auto raw = [&](int p) {
    return std::sin((1 + map + 3 * realisation) * (p + 1.0) * (p + 2)) + 0.1 * map * p;
  };
  double mean = 0;
  for (int p = 0; p < kObserved; ++p) mean += raw(p) / kObserved;
  return raw(pixel) - mean;
}

Ensemble ensemble_of(const Comm& comm, const std::vector<int>& realisations) {
  std::vector<double> values(kObserved);
  std::iota(values.begin(), values.end(), 20);
  const SkyMap sky = literal_map(values, 1, comm),
               sensitivity = literal_map(std::vector<double>(kObserved, 1), 1, comm);
  Ensemble ensemble;
  ensemble.pixels = sky.pixels;
  for (const int number : realisations) {
    std::array<SkyMap, 3> noisy;
    for (int map = 0; map < 3; ++map) {
      for (int p = 0; p < kObserved; ++p)
        values[p] = 20 + p + made_up_noise(map, number, p) + (map + 1) * number;
      noisy[map] = literal_map(values, 1, comm);
    }
    const MapSet maps{sensitivity, sky, noisy[0], noisy[1], noisy[2]};
    const JudgedRealisation judged{
        number, maps, judge_maps(comm, maps, measure_coverage(comm, sensitivity)), {1.0 * number, 2}};
    ensemble.add({&judged, 1});
  }
  return ensemble;
}

void expect_all_five(const Ensemble& ensemble) {
  EXPECT_EQ(ensemble.spectra_sum, (std::vector<double>{10, 10}));
  EXPECT_EQ(ensemble.spectra_sum_of_squares, (std::vector<double>{30, 20}));
  const std::vector<double> offsets = ensemble.column("offset_total_uk");
  ASSERT_EQ(offsets.size(), 5U);
  for (int number = 0; number < kRealisations; ++number) EXPECT_NEAR(offsets[number], 2 * number, 1e-12);
  for (int sum = 0; sum < Ensemble::kSums; ++sum) {
    const auto whole = world().concatenate<double>(ensemble.sums[sum]);
    const int power = sum == Ensemble::destriped_squared ? 2 : 1;
    for (int p = 0; p < kObserved; ++p) {
      double expected = 0;
      for (int number = 0; number < kRealisations; ++number)
        expected += std::pow(made_up_noise(std::min(sum, 2), number, p), power);
      EXPECT_NEAR(whole.at(p) / std::pow(kMicro, power), expected, 1e-11) << sum;
    }
    EXPECT_TRUE(std::isnan(whole.at(kObserved)));
  }
}

TEST(Ensemble, SumsAreLiteralInAnyOrder) {
  expect_all_five(ensemble_of(world(), {3, 0, 4, 1, 2}));
}

TEST(Ensemble, AbsorbsWhatEachRankMadeAlone) {
  Ensemble ensemble = ensemble_of(world(), {4}), shared = ensemble_of(world(), {0, 2});
  ensemble.absorb(world(), shared, world().is_root());
  std::vector<int> mine;
  for (const int number : {1, 3}) {
    if (number % world().size() == world().rank()) mine.push_back(number);
  }
  Ensemble alone = ensemble_of(Comm(MPI_COMM_SELF), mine);
  ensemble.absorb(world(), alone, true);
  expect_all_five(ensemble);
  EXPECT_EQ(alone.count() + shared.count(), 0);

  Ensemble foreign = ensemble_of(world(), {7});
  foreign.estimator_names.back() = "another";
  EXPECT_THROW(ensemble.absorb(world(), foreign, world().is_root()), CollectiveError);
}

TEST(Ensemble, TheAveragingLawIsTheMeanOverEverySubset) {
  const auto literal_rms = [](int map, int64_t size) {
    double squares = 0, terms = 0;
    for (unsigned subset = 0; subset < 1U << kRealisations; ++subset) {
      for (int p = 0; p < kObserved && std::popcount(subset) == size; ++p, ++terms) {
        double sum = 0;
        for (int number = 0; number < kRealisations; ++number) {
          if ((subset >> number & 1) != 0)
            sum += made_up_noise(map, number, p) - (map > 0 ? made_up_noise(0, number, p) : 0);
        }
        squares += sum * sum;
      }
    }
    return std::sqrt(squares / terms) / static_cast<double>(size);
  };
  const std::vector<AveragedRms> law = ensemble_of(world(), {0, 1, 2, 3, 4}).averaging_law(world());
  ASSERT_EQ(law.size(), 3U);
  for (int k = 0; k < 3; ++k) {
    EXPECT_EQ(law[k].count, 1 << k);
    EXPECT_NEAR(law[k].white_uk, literal_rms(0, 1 << k), 1e-11);
    EXPECT_NEAR(law[k].stripes_total_uk, literal_rms(1, 1 << k), 1e-11);
    EXPECT_NEAR(law[k].stripes_destriped_uk, literal_rms(2, 1 << k), 1e-11);
  }
}

TEST(Statistics, AreThoseOfASample) {
  const Statistics four = statistics_of({1, 1, 1, 5});
  EXPECT_EQ((std::array{four.mean, four.scatter, four.error}), (std::array{2.0, 2.0, 1.0}));
  EXPECT_TRUE(std::isnan(statistics_of({3}).scatter));
  EXPECT_EQ(variance_from_sums(8, 28, 4), 4);
  EXPECT_EQ(variance_from_sums(2, 2 - 1e-15, 2), 0);
  EXPECT_TRUE(std::isnan(variance_from_sums(3, 9, 1)));
}

}  // namespace
}  // namespace ringscan::test
