#include "solve/calibration/dense.hpp"

#include <gtest/gtest.h>

#include <array>
#include <cmath>

#include "base/error.hpp"
#include "base/units.hpp"

namespace ringscan::test {
namespace {

constexpr int kLinks = 7;

Dense tridiagonal(double diagonal, double beside) {
  Dense matrix(kLinks, kLinks);
  for (int i = 0; i < kLinks; ++i) {
    matrix(i, i) = diagonal;
    if (i > 0) matrix(i, i - 1) = matrix(i - 1, i) = beside;
  }
  return matrix;
}

TEST(Dense, TheInverseOfSecondDifferencesIsTheStringsGreenFunction) {
  const Dense inverse = inverse_of(tridiagonal(2, -1));
  for (int i = 0; i < kLinks; ++i) {
    for (int j = 0; j < kLinks; ++j)
      EXPECT_NEAR(inverse(i, j), (std::min(i, j) + 1.0) * (kLinks - std::max(i, j)) / (kLinks + 1), 1e-13);
  }
}

// Unit springs join the points -1 to 7, of which the ends are held. n in a row have a stiffness of 1 / n.
TEST(Dense, EliminatedPointsLeaveSpringsInSeries) {
  const Dense left = eliminate(tridiagonal(2, -1), std::array{4, 1}, std::array{6, 0, 2, 5, 3});
  const std::array expected{1.0 / 3 + 1.0 / 3, -1.0 / 3, -1.0 / 3, 1.0 / 2 + 1.0 / 3};
  ASSERT_EQ(left.values.size(), expected.size());
  for (std::size_t i = 0; i < expected.size(); ++i) EXPECT_NEAR(left.values[i], expected[i], 1e-14);
  EXPECT_EQ(eliminate(tridiagonal(2, -1), std::array{4, 3}, {}).values, (std::vector<double>{2, -1, -1, 2}));
}

TEST(Dense, TheModesOfAStringAreSines) {
  Dense modes = tridiagonal(2, -1);
  const std::vector<double> values = find_modes(modes, tridiagonal(4, 1));
  ASSERT_EQ(std::ssize(values), kLinks);
  for (int k = 0; k < kLinks; ++k) {
    const double angle = kPi * (k + 1) / (kLinks + 1), mass = 4 + 2 * std::cos(angle);
    EXPECT_NEAR(values[k], (2 - 2 * std::cos(angle)) / mass, 1e-13);
    const double amplitude = std::copysign(std::sqrt(2 / mass / (kLinks + 1)), modes(k, 0));
    for (int i = 0; i < kLinks; ++i) EXPECT_NEAR(modes(k, i), amplitude * std::sin(angle * (i + 1)), 1e-13);
  }
}

TEST(Dense, AMatrixThatIsNotPositiveFails) {
  const Dense indefinite = tridiagonal(1, -2);
  Dense positive = tridiagonal(2, -1);
  EXPECT_THROW(inverse_of(indefinite), Failure);
  EXPECT_THROW(eliminate(indefinite, std::array{0}, std::array{1, 2}), Failure);
  EXPECT_THROW(find_modes(positive, indefinite), Failure);
}

}  // namespace
}  // namespace ringscan::test
