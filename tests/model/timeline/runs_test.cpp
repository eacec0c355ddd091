#include "model/timeline/runs.hpp"

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include <random>

namespace ringscan::test {
namespace {

template <class T>
void expect_plain_sums(std::span<const uint8_t> lengths, int stokes, int streams) {
  std::mt19937 random(2);
  std::uniform_real_distribution<float> uniform(-1, 1);
  std::vector<float> q, u;
  std::array<std::vector<T>, 2> values;
  std::vector<double> expected(lengths.size() * stokes * streams, 0), sums(expected.size());
  for (std::size_t run = 0; run < lengths.size(); ++run) {
    for (int i = 0; i < lengths[run]; ++i) {
      const std::array<double, 3> weights{1, q.emplace_back(uniform(random)),
                                          u.emplace_back(uniform(random))};
      for (int stream = 0; stream < streams; ++stream) {
        const double value = values[stream].emplace_back(uniform(random));
        for (int k = 0; k < stokes; ++k)
          expected[(run * stokes + k) * streams + stream] += weights[k] * value;
      }
    }
  }
  sum_runs(lengths, stokes == 3 ? q.data() : nullptr, u.data(), SegmentValues<T>{values[0], values[1]},
           sums.data());
  for (std::size_t i = 0; i < sums.size(); ++i) EXPECT_NEAR(sums[i], expected[i], 1e-13) << i;
}

TEST(Runs, EveryInstructionSetAgreesWithPlainLoops) {
  const std::vector<uint8_t> lengths{1, 7, 8, 9, 255, 16, 1, 1, 17, 40, 3, 2};
  std::vector<int32_t> pixels;
  Array<int32_t> expected_ends, ends;
  for (std::size_t run = 0; run < lengths.size(); ++run) {
    pixels.insert(pixels.end(), lengths[run], static_cast<int32_t>(run % 3) - 1);
    expected_ends.push_back(static_cast<int32_t>(pixels.size()));
  }
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    find_runs(pixels, ends);
    EXPECT_EQ(ends, expected_ends);
    for (const int stokes : {1, 3}) {
      for (const int streams : {1, 2}) {
        expect_plain_sums<float>(lengths, stokes, streams);
        expect_plain_sums<double>(lengths, stokes, streams);
      }
    }
  }
  hwy::SetSupportedTargetsForTest(0);
}

}  // namespace
}  // namespace ringscan::test
