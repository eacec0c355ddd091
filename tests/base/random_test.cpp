#include "base/random.hpp"

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include <cmath>
#include <vector>

#include "base/plain_random.hpp"

namespace ringscan {
namespace {

std::vector<float> draw(const RandomStream& stream, std::uint64_t first, std::size_t count) {
  std::vector<float> deviates(count);
  fill_normal(stream, first, deviates);
  return deviates;
}

TEST(Random, EveryInstructionSetMatchesThePlainTwin) {
  const RandomStream stream{0x123456789ABCDEF0, Draw::slow, 7, 3, 99};
  std::vector<float> plain(100003);
  fill_normal_plain(stream, 5'000'000'037, plain);
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    const std::vector<float> fast = draw(stream, 5'000'000'037, plain.size());
    for (std::size_t i = 0; i < plain.size(); ++i)
      ASSERT_NEAR(fast[i], plain[i], 2e-6) << hwy::TargetName(target);
  }
  hwy::SetSupportedTargetsForTest(0);
}

TEST(Random, ADeviateDoesNotDependOnWhereTheDrawStarts) {
  const std::vector<float> whole = draw({}, 0, 3000);
  EXPECT_EQ(draw({}, 1001, 1999), std::vector<float>(whole.begin() + 1001, whole.end()));
}

TEST(Random, MomentsAreGaussianAndDeviatesUncorrelated) {
  constexpr int kCount = 2'000'000;
  const std::vector<float> x = draw({1}, 0, kCount + 64);
  const auto mean_of = [&](auto term) {
    double sum = 0;
    for (int i = 0; i < kCount; ++i) sum += term(i);
    return sum / kCount;
  };
  const double limit = 4 / std::sqrt(kCount);
  EXPECT_NEAR(mean_of([&](int i) { return x[i]; }), 0, limit);
  EXPECT_NEAR(mean_of([&](int i) { return x[i] * x[i]; }), 1, limit * std::sqrt(2));
  EXPECT_NEAR(mean_of([&](int i) { return x[i] * x[i] * x[i] * x[i]; }), 3, limit * std::sqrt(96));
  for (const int lag : {1, 16, 32, 64})
    EXPECT_NEAR(mean_of([&](int i) { return x[i] * x[i + lag]; }), 0, limit);
  for (const RandomStream other :
       {RandomStream{2}, RandomStream{1, Draw::sky}, RandomStream{1, Draw::white, 1},
        RandomStream{1, Draw::white, 0, 1}, RandomStream{1, Draw::white, 0, 0, 1}}) {
    const std::vector<float> y = draw(other, 0, kCount);
    EXPECT_NEAR(mean_of([&](int i) { return x[i] * y[i]; }), 0, limit);
  }
}

}  // namespace
}  // namespace ringscan
