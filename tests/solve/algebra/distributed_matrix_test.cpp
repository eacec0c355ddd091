#include "solve/algebra/distributed_matrix.hpp"

#include "base/random.hpp"
#include "solve/algebra/cholesky.hpp"
#include "solve/toy_scan.hpp"

namespace ringscan::test {
namespace {

// The elements off the diagonal lie within 1/2 of zero, so by Gershgorin's theorem the eigenvalues lie within
// a factor of 3 of each other. Rounding then errs by about the size times 1e-16.
Matrix dominant_matrix(int size, std::uint64_t seed) {
  Matrix matrix(size, std::vector<double>(size));
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < i; ++j) matrix[i][j] = matrix[j][i] = uniform_deviate({seed}, i * size + j) - 0.5;
    matrix[i][i] = size;
  }
  return matrix;
}
constexpr double kRoundingOfDominant = 1e-13;

// Each row of `vectors` is a right-hand side.
Matrix solutions_of(const Matrix& matrix, Matrix vectors) {
  for (std::vector<double>& vector : vectors) vector = eliminate(matrix, vector);
  return vectors;
}

std::vector<double> by_columns(const Matrix& rows) {
  std::vector<double> values;
  for (std::size_t j = 0; j < rows.front().size(); ++j) {
    for (const std::vector<double>& row : rows) values.push_back(row[j]);
  }
  return values;
}

void fill_blocks(DistributedMatrix& distributed, const Matrix& whole) {
  for (const Slab block : distributed.blocks()) {
    std::vector<double> rows;
    for (int64_t i = block.begin; i < block.end; ++i)
      rows.insert(rows.end(), whole[i].begin() + block.begin, whole[i].end());
    if (distributed.owns(block.begin)) distributed.set_block(block, rows);
  }
}

// The last has fewer blocks than there may be ranks.
constexpr std::array kBlockLayouts{BlockLayout{8}, BlockLayout{5, true}, BlockLayout{1}, BlockLayout{}};

TEST(Cholesky, SolvesBatchesOfAnyWidth) {
  for (const int size : {1, 7, 61}) {
    const Matrix matrix = dominant_matrix(size, 1);
    std::vector<double> factor = by_columns(matrix);
    ASSERT_EQ(factorise(factor.data(), size), 0);
    for (const int width : {1, 3, 20}) {
      Matrix vectors = dominant_matrix(std::max(size, width), 2);
      vectors.resize(width);
      for (std::vector<double>& vector : vectors) vector.resize(size);
      std::vector<double> batch = by_columns(vectors);
      solve_factorised(factor.data(), {batch, width});
      expect_near(batch, by_columns(solutions_of(matrix, vectors)), kRoundingOfDominant);
    }
  }
}

TEST(Cholesky, NamesTheFirstRowThatIsNotPositive) {
  for (const int row : {0, 13, 30, 60}) {
    for (const double fault : {-1.0, std::nan("")}) {
      Matrix matrix = dominant_matrix(61, 1);
      matrix[row][row] = matrix[60][60] = fault;
      EXPECT_EQ(factorise(by_columns(matrix).data(), 61), row + 1);
    }
  }
}

TEST(DistributedMatrix, SubstitutesAsEliminationDoes) {
  constexpr int kSize = 37;
  const Matrix whole = dominant_matrix(kSize, 1);
  for (const BlockLayout layout : kBlockLayouts) {
    DistributedMatrix matrix(world(), kSize, layout);
    fill_blocks(matrix, whole);
    EXPECT_EQ(matrix.diagonal(), std::vector<double>(kSize, kSize));
    ASSERT_FALSE(matrix.factorise(std::vector<double>(kSize, 0)));
    for (const int width : {1, 20}) {
      Matrix vectors = dominant_matrix(kSize, 2);
      vectors.resize(width);
      std::vector<double> batch = by_columns(vectors);
      matrix.substitute({batch, width});
      expect_near(batch, by_columns(solutions_of(whole, vectors)), kRoundingOfDominant);
    }
  }
}

TEST(DistributedMatrix, EnclosesAnotherInItsInverse) {
  constexpr int kSize = 37;
  const Matrix outer = dominant_matrix(kSize, 1), inner = dominant_matrix(kSize, 2);
  const Matrix half = solutions_of(outer, inner);
  Matrix transposed = half;
  for (int i = 0; i < kSize; ++i) {
    for (int j = 0; j < kSize; ++j) transposed[i][j] = half[j][i];
  }
  const Matrix expected = solutions_of(outer, transposed);
  for (const BlockLayout layout : kBlockLayouts) {
    DistributedMatrix matrix(world(), kSize, layout), middle(world(), kSize, layout);
    fill_blocks(matrix, outer);
    fill_blocks(middle, inner);
    ASSERT_FALSE(matrix.factorise(std::vector<double>(kSize, 0)));
    matrix.enclose_in_inverse(middle);
    for (const Slab block : middle.blocks()) {
      const Array<double> rows = middle.gather_block(block);
      if (!middle.owns(block.begin)) continue;
      expect_near(rows, by_columns({expected.begin() + block.begin, expected.begin() + block.end}),
                  kRoundingOfDominant);
    }
  }
}

TEST(DistributedMatrix, TellsAllRanksOfARowThatRepeatsAnother) {
  constexpr int kSize = 37, kOriginal = 3, kCopy = 18;
  Matrix whole = dominant_matrix(kSize, 1);
  whole[kCopy] = whole[kOriginal];
  for (std::vector<double>& row : whole) row[kCopy] = row[kOriginal];
  for (const BlockLayout layout : kBlockLayouts) {
    DistributedMatrix matrix(world(), kSize, layout);
    fill_blocks(matrix, whole);
    EXPECT_EQ(matrix.factorise(std::vector<double>(kSize, 1e-10)), kCopy);
  }
}

}  // namespace
}  // namespace ringscan::test
