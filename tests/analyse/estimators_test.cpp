#include "analyse/estimators.hpp"

#include <gtest/gtest.h>

#include "analyse/literal_maps.hpp"

namespace ringscan::test {
namespace {

// Four observed pixels, which fall to different ranks.
SkyMap four_pixels(double a, double b, double c, double d) {
  return literal_map({a, NAN, NAN, b, NAN, c, NAN, NAN, NAN, NAN, NAN, d});
}

TEST(Estimators, EachHasItsLiteralValue) {
  const SkyMap sensitivity = four_pixels(1, 1, 2, 2), sky = four_pixels(10, 20, 30, 40);
  // Less the sky and the offsets 1, 5 and -2, they are (1, -1, 2, -2), (5, -5, 2, -2) and (2, -2, 2, -2).
  const SkyMap white = four_pixels(12, 20, 33, 39), total = four_pixels(20, 20, 37, 43),
               destriped = four_pixels(10, 16, 30, 36);
  const Coverage coverage = measure_coverage(world(), sensitivity);
  EXPECT_EQ(coverage.observed_pixels, 4);
  EXPECT_DOUBLE_EQ(coverage.sky_percent, 100.0 / 3);
  EXPECT_DOUBLE_EQ(coverage.rms_white, 1.5e-6);

  const std::vector<Estimate> expected{{"chi2_white", 1},
                                       {"chi2_total", 13},
                                       {"chi2_destriped", 2.5},
                                       {"chi2_improvement_percent", 87.5},
                                       {"residual_white_uk", std::sqrt(2.5)},
                                       {"residual_total_uk", std::sqrt(14.5)},
                                       {"residual_destriped_uk", 2},
                                       {"stripes_total_a_uk", 1.5 * std::sqrt(12)},
                                       {"stripes_destriped_a_uk", 1.5 * std::sqrt(1.5)},
                                       {"improvement_a_percent", 100 - 100 / std::sqrt(8)},
                                       {"stripes_total_b_uk", 3.5},
                                       {"stripes_destriped_b_uk", std::sqrt(1.75)},
                                       {"improvement_b_percent", 100 - 100 / std::sqrt(7)},
                                       {"stripes_total_c_uk", std::sqrt(14.5) - 1.5},
                                       {"stripes_destriped_c_uk", 0.5},
                                       {"improvement_c_percent", 100 - 50 / (std::sqrt(14.5) - 1.5)},
                                       {"stripes_total_uk", std::sqrt(8)},
                                       {"stripes_destriped_uk", std::sqrt(0.5)},
                                       {"improvement_percent", 75},
                                       {"offset_white_uk", 1},
                                       {"offset_total_uk", 5},
                                       {"offset_destriped_uk", -2}};
  const Judgement judgement = judge_maps(world(), {sensitivity, sky, white, total, destriped}, coverage);
  EXPECT_EQ(judgement.estimates.size(), expected.size());
  for (const auto& [name, value] : expected) EXPECT_NEAR(judgement.value(name), value, 1e-11) << name;

  const Judgement noiseless = judge_maps(world(), {sensitivity, sky, sky, total, destriped}, coverage);
  EXPECT_TRUE(std::isnan(noiseless.value("chi2_total")));
  EXPECT_NEAR(noiseless.value("stripes_destriped_b_uk"), 2, 1e-11);
  EXPECT_TRUE(
      judge_maps(world(), {sensitivity, {}, {}, total, destriped, false}, coverage).estimates.empty());
}

TEST(Estimators, QAndUKeepTheirMeans) {
  const SkyMap sensitivity = literal_map({1, 2, 4, 1, 2, 4}, 3), sky = literal_map({0, 1, 1, 0, 1, 1}, 3);
  const SkyMap white = literal_map({1, 3, 9, -1, 3, 9}, 3), total = literal_map({1, 7, 17, -1, 7, 17}, 3);
  const Judgement judgement =
      judge_maps(world(), {sensitivity, sky, white, total, white}, measure_coverage(world(), sensitivity));
  for (const auto& [name, value] : std::vector<Estimate>{{"chi2_white_q", 1},
                                                         {"chi2_white_u", 4},
                                                         {"chi2_total_q", 9},
                                                         {"chi2_total_u", 4},
                                                         {"chi2_destriped_q", 1}})
    EXPECT_NEAR(judgement.value(name), value, 1e-12) << name;

  const auto residual =
      world().concatenate<double>(residual_map(world(), total, literal_map({0, 0, 0, -4, 0, 0}, 3)).values);
  const std::array expected{-1, 7, 17, 1, 7, 17};
  for (int i = 0; i < 6; ++i) EXPECT_NEAR(residual[i] / kMicro, expected[i], 1e-12);
  EXPECT_TRUE(std::isnan(residual[6]));
}

TEST(Estimators, ANullMapIsJudgedAboutZeroWhereItIsObserved) {
  const NullStatistics null =
      judge_null_map(world(), four_pixels(1, NAN, 7, NAN), four_pixels(1, 9, 2, 9), 0);
  EXPECT_EQ(null.pixels, 2);
  EXPECT_DOUBLE_EQ(null.rms, 5e-6);
  EXPECT_DOUBLE_EQ(null.predicted_rms, std::sqrt(2.5) * 1e-6);
  EXPECT_DOUBLE_EQ(null.chi2, 6.625);
}

}  // namespace
}  // namespace ringscan::test
