#include "model/noise/block_series.hpp"

#include <gtest/gtest.h>

#include "base/units.hpp"

namespace ringscan {
namespace {

TEST(BlockSeries, AnyRangeComesOutTheSameInAnyOrder) {
  constexpr int64_t kLength = (int64_t{1} << 35) + 77;
  const NoiseSpectrum spectrum{0.01, 1};
  BlockSeries series(spectrum, 1, kLength);
  for (const int64_t middle : {int64_t{10000}, int64_t{1} << 33, int64_t{1} << 34, kLength}) {
    std::vector<float> whole(20000), pieces(whole.size()), other(1);
    BlockSeries(spectrum, 1, kLength).fill({3}, middle - 10000, whole);
    for (int64_t end = 20000; end > 0; end -= 1250) {
      series.fill({4}, middle, other);
      series.fill({3}, middle - 10000 + end - 1250, std::span(pieces).subspan(end - 1250, 1250));
    }
    EXPECT_EQ(whole, pieces);
  }
}

// At slope 2 the mean square step over a lag is 4 pi^2 knee^2 lag (1 - lag / length), less the little that
// lies past the Nyquist frequency. The lags probe every band, and all start across the end of a part of the
// stream.
TEST(BlockSeries, ARandomWalkSpreadsAsItShouldOverAllLags) {
  constexpr int64_t kLength = int64_t{1} << 37, kStart = (int64_t{1} << 33) - 10;
  constexpr int kDraws = 600;
  BlockSeries series({1, 2}, 1, kLength);
  std::vector<double> squares(9);
  const auto lag = [](std::size_t i) { return int64_t{16} << (4 * i); };
  for (std::uint32_t draw = 0; draw < kDraws; ++draw) {
    float start = 0, end = 0;
    series.fill({1, Draw::white, draw}, kStart, {&start, 1});
    for (std::size_t i = 0; i < squares.size(); ++i) {
      series.fill({1, Draw::white, draw}, kStart + lag(i), {&end, 1});
      squares[i] += std::pow(end - start, 2) / kDraws;
    }
  }
  for (std::size_t i = 0; i < squares.size(); ++i) {
    const auto steps = static_cast<double>(lag(i));
    const double expected = 4 * kPi * kPi * steps * (1 - steps / kLength) - 8;
    EXPECT_NEAR(squares[i] / expected, 1, 4 * std::sqrt(2.0 / kDraws)) << "lag " << lag(i);
  }
}

}  // namespace
}  // namespace ringscan
