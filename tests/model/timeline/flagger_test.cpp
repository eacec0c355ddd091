#include "model/timeline/flagger.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <numeric>
#include <random>

#include "base/random.hpp"

namespace ringscan::test {
namespace {

// Two detectors, in the order (ring, detector), with finer crossings.
Timeline two_detectors(int rings, int length, int baselines = 1, bool closed = true) {
  Timeline timeline{{{GridKind::healpix, 1}, {GridKind::healpix, 2}}};
  for (int k = 0; k < 2 * rings; ++k)
    timeline.add_segment({k % 2, k / 2, {}, 1, closed, {}}, length, baselines);
  return timeline;
}

// Each sample's E, which starts as 1, or 0 where it is lost. The segments are visited in `order`.
std::vector<std::vector<double>> flagged_levels(const FlagOptions& options, const Timeline& timeline,
                                                std::vector<int> order = {}, int64_t first_sample = 0) {
  if (order.empty()) {
    order.resize(timeline.segments.size());
    std::iota(order.begin(), order.end(), 0);
  }
  Flagger flagger(options, timeline);
  std::vector<std::vector<double>> levels(timeline.segments.size());
  for (const int k : order) {
    const int64_t length = timeline.samples_of(k).size();
    const Segment& segment = timeline.segments[k];
    const FlagPlace place{segment.index, first_sample, static_cast<std::uint32_t>(segment.detector)};
    Placement placed;
    placed.pixel.assign(length, 0);
    placed.crossing_pixel.assign(length, 0);
    flagger.flag(k, place, placed);
    flagger.scale_noise(k, place, placed.white);
    EXPECT_EQ(placed.pixel, placed.crossing_pixel);
    levels[k].clear();
    for (int64_t s = 0; s < length; ++s) {
      const double sigma = placed.white.of_sample.empty() ? placed.white.sigma : placed.white.of_sample[s];
      levels[k].push_back(placed.pixel[s] < 0 ? 0 : sigma);
    }
  }
  return levels;
}

std::vector<FlagRule> overlapping_rules() {
  return {{{2, 3}, {0, 99}, 0, false, 5},
          {{1, 3}, {1, 3}, -1, false, 2},
          {{0, 2}, {3, 99}, 1},
          {{0, 3}, {0, 4}, 0, false, 3},
          {{3, 9}, {0, 1}}};
}

TEST(Flagger, RulesLoseSamplesAndMultiplyTheirNoise) {
  const std::vector<std::vector<double>> expected{{3, 3, 3, 3},     {1, 1, 1, 0}, {3, 6, 6, 3}, {1, 2, 2, 0},
                                                  {15, 30, 30, 15}, {1, 2, 2, 1}, {0, 1, 1, 1}, {0, 1, 1, 1}};
  EXPECT_EQ(flagged_levels({.rules = overlapping_rules()}, two_detectors(4, 4)), expected);
}

TEST(Flagger, ManyRulesActAsIfEachWereAppliedToEverySample) {
  constexpr int kRings = 30, kLength = 50, kFirst = 100;
  const Timeline timeline = two_detectors(kRings, kLength, 5, false);
  std::mt19937 random(2);
  const auto below = [&](int limit) { return static_cast<int>(random() % limit); };
  const auto run = [&](int limit) {
    const int first = below(limit);
    return Slab{first, first + 1 + below(below(10) == 0 ? limit : 3)};
  };
  for (const int count : {0, 1, 7, 8, 9, 64, 500}) {
    FlagOptions options;
    std::vector expected(2 * kRings, std::vector(kLength, 1.0));
    for (int n = 0; n < count; ++n) {
      const FlagRule rule{run(kRings), run(2 * kFirst), below(3) - 1, below(3) == 0, 2};
      options.rules.push_back(rule);
      for (int k = 0; k < 2 * kRings; ++k) {
        for (int s = 0; s < kLength; ++s) {
          if (rule.rings.contains(k / 2) && rule.samples.contains(kFirst + s) &&
              (rule.detector < 0 || rule.detector == k % 2))
            expected[k][s] *= rule.lost ? 0 : rule.noise_factor;
        }
      }
    }
    EXPECT_EQ(flagged_levels(options, timeline, {}, kFirst), expected) << count;
  }
}

TEST(Flagger, ASampleIsLostIfItsOwnDeviateIsBelowTheFraction) {
  constexpr int kLength = 2500;
  for (const int64_t first : {int64_t{0}, int64_t{1237}, (int64_t{1} << 33) + 5}) {
    for (const double fraction : {0.01, 0.6, 1.0}) {
      const auto levels =
          flagged_levels({.sample_fraction = fraction, .seed = 7}, two_detectors(2, kLength), {}, first);
      const RandomStream stream{7, Draw::flagged_samples, 0, 1, 1};
      for (int s = 0; s < kLength; ++s)
        ASSERT_EQ(levels[3][s] == 0, uniform_deviate(stream, first + s) < fraction) << s;
    }
  }
}

TEST(Flagger, TheOrderOfTheSegmentsChangesNothing) {
  const Timeline timeline = two_detectors(6, 20);
  const FlagOptions options{0.2, 0.2, 3, overlapping_rules()};
  const auto expected = flagged_levels(options, timeline);
  std::vector<int> order(24);  // Each segment twice.
  for (int k = 0; k < 24; ++k) order[k] = 11 - k % 12;
  std::mt19937 random(1);
  for (int trial = 0; trial < 20; ++trial, std::ranges::shuffle(order, random))
    ASSERT_EQ(flagged_levels(options, timeline, order), expected) << trial;
}

TEST(Flagger, APieceOfAnObservationIsFlaggedAsInTheWhole) {
  const FlagOptions options{0.3, 0.2, 3, {{{0, 4}, {15, 25}}, {{1, 2}, {28, 33}, 1, false, 2}}};
  auto whole = flagged_levels(options, two_detectors(4, 60, 12, false));
  for (std::vector<double>& levels : whole) levels.erase(levels.begin(), levels.begin() + 20);
  EXPECT_EQ(flagged_levels(options, two_detectors(4, 40, 8, false), {}, 20), whole);
}

TEST(Flagger, RingsAndOpenBaselinesAreLostWholeAndToEveryDetector) {
  constexpr int kRings = 2000;
  for (const bool closed : {true, false}) {
    const auto levels = flagged_levels({.ring_fraction = 0.25}, two_detectors(kRings, 4, 2, closed));
    double lost = 0, halved = 0;
    for (int k = 0; k < 2 * kRings; k += 2) {
      const std::vector<double>& ring = levels[k];
      ASSERT_EQ(ring, levels[k + 1]);
      ASSERT_TRUE(ring[0] == ring[1] && ring[2] == ring[3]);
      lost += 1 - ring[0];
      halved += std::abs(ring[0] - ring[2]);
    }
    EXPECT_NEAR(lost / kRings, 0.25, 4 * std::sqrt(0.25 * 0.75 / kRings));
    EXPECT_NEAR(halved / kRings, closed ? 0 : 0.375, closed ? 0 : 4 * std::sqrt(0.375 * 0.625 / kRings));
  }
}

TEST(Flagger, SamplesAreLostIndependentlyByDetectorRingAndSeed) {
  constexpr int kLength = 10000;
  const Timeline timeline = two_detectors(2, kLength);
  const auto levels = flagged_levels({.sample_fraction = 0.2}, timeline);
  const auto kept_with = [&](const std::vector<double>& other) {
    return std::inner_product(other.begin(), other.end(), levels[0].begin(), 0.0) / kLength;
  };
  EXPECT_NEAR(kept_with(levels[0]), 0.8, 4 * std::sqrt(0.8 * 0.2 / kLength));
  for (const auto& other :
       {levels[1], levels[2], flagged_levels({.sample_fraction = 0.2, .seed = 2}, timeline)[0]})
    EXPECT_NEAR(kept_with(other), 0.64, 4 * std::sqrt(0.64 * 0.36 / kLength));
}

}  // namespace
}  // namespace ringscan::test
