#include "solve/calibration/dense_algebra.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "base/error.hpp"
#include "base/units.hpp"

namespace ringscan::test {
namespace {

constexpr int kLinks = 7;

DenseMatrix tridiagonal(double diagonal, double beside, int size = kLinks) {
  DenseMatrix matrix = diagonal * DenseMatrix::Identity(size, size);
  for (int i = 1; i < size; ++i) matrix(i, i - 1) = matrix(i - 1, i) = beside;
  return matrix;
}

// The larger size takes three panels.
TEST(DenseAlgebra, TheInverseOfSecondDifferencesIsTheStringsGreenFunction) {
  for (const int size : {kLinks, 200}) {
    const auto green = [&](Eigen::Index i, Eigen::Index j) {
      return (std::min(i, j) + 1.0) * (size - std::max(i, j)) / (size + 1);
    };
    const DenseMatrix miss =
        inverse_of(tridiagonal(2, -1, size)) - DenseMatrix::NullaryExpr(size, size, green);
    // The condition number grows as the square of the size, and the inverse's elements as the size.
    EXPECT_LT(miss.cwiseAbs().maxCoeff(), 1e-16 * std::pow(size, 3));
  }
}

// Unit springs join the points -1 to 7, of which the ends are held. n in a row have a stiffness of 1 / n.
TEST(DenseAlgebra, EliminatedPointsLeaveSpringsInSeries) {
  const DenseMatrix left = ringscan::eliminate(tridiagonal(2, -1), {4, 1}, {6, 0, 2, 5, 3});
  EXPECT_TRUE(
      left.isApprox(DenseMatrix{{1.0 / 3 + 1.0 / 3, -1.0 / 3}, {-1.0 / 3, 1.0 / 2 + 1.0 / 3}}, 1e-14));
  EXPECT_EQ(ringscan::eliminate(tridiagonal(2, -1), {4, 3}, {}), tridiagonal(2, -1, 2));
}

TEST(DenseAlgebra, TheModesOfAStringAreSines) {
  const auto angle = [](int k) { return kPi * (k + 1) / (kLinks + 1); };
  const auto mass = [&](int k) { return 4 + 2 * std::cos(angle(k)); };
  for (int count = 0; count <= kLinks; ++count) {
    const double just_below_the_next = (2 - 2 * std::cos(angle(count))) / mass(count) - 1e-6;
    const DenseMatrix modes = modes_below(just_below_the_next, tridiagonal(2, -1), tridiagonal(4, 1));
    ASSERT_EQ(modes.rows(), count);
    for (int k = 0; k < count; ++k) {
      const double amplitude = std::copysign(std::sqrt(2 / mass(k) / (kLinks + 1)), modes(k, 0));
      for (int i = 0; i < kLinks; ++i)
        EXPECT_NEAR(modes(k, i), amplitude * std::sin(angle(k) * (i + 1)), 1e-13);
    }
  }
}

TEST(DenseAlgebra, AVectorThatEarlierOnesMakeUpIsNotIndependent) {
  const DenseMatrix vectors{{1, 0, 0}, {1, 1, 0}, {3, -2, 0}, {0, 0, 0}, {1, 1, 1}};
  const DenseMatrix products = vectors.lazyProduct(vectors.transpose());
  EXPECT_EQ(independent_of(products, {0, 1, 2, 3, 4}, 1e-4), (std::vector{0, 1, 4}));
  EXPECT_EQ(independent_of(products, {2, 1, 0}, 1e-4), (std::vector{2, 1}));
}

TEST(DenseAlgebra, AMatrixThatIsNotPositiveFails) {
  const DenseMatrix indefinite = tridiagonal(1, -2);
  EXPECT_THROW(inverse_of(indefinite), Failure);
  EXPECT_THROW(ringscan::eliminate(indefinite, {0}, {1, 2}), Failure);
  EXPECT_THROW(modes_below(10, tridiagonal(2, -1), indefinite), Failure);
}

}  // namespace
}  // namespace ringscan::test
