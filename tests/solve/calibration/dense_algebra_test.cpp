#include "solve/calibration/dense_algebra.hpp"

#include <gtest/gtest.h>

#include <Eigen/Cholesky>
#include <cmath>
#include <numeric>

#include "base/error.hpp"
#include "base/units.hpp"
#include "solve/calibration/block_matrix.hpp"

namespace ringscan::test {
namespace {

constexpr int kLinks = 7;

DenseMatrix tridiagonal(double diagonal, double beside, int size = kLinks) {
  DenseMatrix matrix = diagonal * DenseMatrix::Identity(size, size);
  for (int i = 1; i < size; ++i) matrix(i, i - 1) = matrix(i - 1, i) = beside;
  return matrix;
}

std::vector<int> rows_up_to(Eigen::Index count) {
  std::vector<int> rows(count);
  std::iota(rows.begin(), rows.end(), 0);
  return rows;
}

DenseMatrix whole(const BlockMatrix& matrix) {
  return matrix.among(rows_up_to(matrix.size()));
}

DenseMatrix eliminate(const DenseMatrix& matrix, const std::vector<int>& kept, const std::vector<int>& free) {
  return whole(BlockMatrix({{rows_up_to(matrix.rows()), matrix}}).eliminate(kept, free));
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
  const DenseMatrix left = eliminate(tridiagonal(2, -1), {4, 1}, {6, 0, 2, 5, 3});
  EXPECT_TRUE(
      left.isApprox(DenseMatrix{{1.0 / 3 + 1.0 / 3, -1.0 / 3}, {-1.0 / 3, 1.0 / 2 + 1.0 / 3}}, 1e-14));
  EXPECT_EQ(eliminate(tridiagonal(2, -1), {4, 3}, {}), tridiagonal(2, -1, 2));
}

// Three blocks whose rows take turns, less one outer product and plus another.
TEST(BlockMatrix, BlocksWithOuterProductsBehaveAsTheirDenseSum) {
  constexpr int kSize = 9;
  DenseMatrix dense = DenseMatrix::Zero(kSize, kSize);
  std::vector<BlockMatrix::Block> blocks;
  for (int b = 0; b < 3; ++b) {
    blocks.push_back({{b, b + 3, b + 6}, tridiagonal(3 + b, -1, 3)});
    dense(blocks.back().rows, blocks.back().rows) = blocks.back().values;
  }
  BlockMatrix matrix(blocks);
  const DenseMatrix columns = DenseMatrix::NullaryExpr(
      kSize, 2, [](Eigen::Index i, Eigen::Index k) { return 0.4 * std::sin(1.0 + i * (k + 1.3)); });
  const DenseMatrix core{{-1, 0.5}, {0.5, 2}};
  matrix.add_products(columns, core);
  dense += columns.lazyProduct(core).lazyProduct(columns.transpose());
  const DenseMatrix inverse = dense.llt().solve(DenseMatrix::Identity(kSize, kSize));

  EXPECT_TRUE(whole(matrix).isApprox(dense, 1e-13));
  EXPECT_TRUE(matrix.diagonal().isApprox(dense.diagonal(), 1e-13));
  EXPECT_TRUE((matrix * DenseVector(columns.col(0))).isApprox(dense.lazyProduct(columns.col(0)), 1e-13));
  EXPECT_TRUE(whole(matrix.inverse()).isApprox(inverse, 1e-13));
  // The inverse of a Schur complement is a part of the whole inverse.
  const std::vector kept{7, 0, 4, 2}, free{1, 3, 5, 6, 8};
  EXPECT_TRUE(whole(matrix.eliminate(kept, free).inverse()).isApprox(inverse(kept, kept), 1e-13));
  BlockMatrix copy = Comm(MPI_COMM_WORLD).is_root() ? matrix : BlockMatrix();
  copy.broadcast(Comm(MPI_COMM_WORLD));
  EXPECT_EQ(whole(copy), whole(matrix));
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
  EXPECT_THROW(eliminate(indefinite, {0}, {1, 2}), Failure);
  EXPECT_THROW(modes_below(10, tridiagonal(2, -1), indefinite), Failure);
}

}  // namespace
}  // namespace ringscan::test
