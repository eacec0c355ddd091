#include "solve/algebra/matrix_product.hpp"

#include <cblas.h>
#include <gtest/gtest.h>
#include <hwy/targets.h>

#include "base/random.hpp"
#include "solve/algebra/cholesky.hpp"

namespace ringscan::test {
namespace {

std::vector<double> drawn_elements(int count, std::uint64_t seed) {
  std::vector<double> values(count);
  for (int i = 0; i < count; ++i) values[i] = uniform_deviate({seed}, i) - 0.5;
  return values;
}

double largest_product_error(int rows, int columns, int terms, bool turns_a, bool turns_b) {
  constexpr double kFactor = -0.7;
  const std::vector<double> of_a = drawn_elements(rows * terms, 1), of_b = drawn_elements(terms * columns, 2);
  std::vector<double> of_sum = drawn_elements(rows * columns, 3);
  const std::vector<double> before = of_sum;
  const Batch<const double> a(of_a, turns_a ? rows : terms), b(of_b, turns_b ? terms : columns);
  const Batch<double> sum(of_sum, columns);
  add_matrix_product(kFactor, a, turns_a ? Taken::transposed : Taken::as_is, b,
                     turns_b ? Taken::transposed : Taken::as_is, sum);
  double error = 0;
  for (int i = 0; i < rows; ++i) {
    for (int j = 0; j < columns; ++j) {
      double plain = before[i * columns + j];
      for (int k = 0; k < terms; ++k)
        plain += kFactor * (turns_a ? a(k, i) : a(i, k)) * (turns_b ? b(j, k) : b(k, j));
      if (!(std::abs(sum(i, j) - plain) <= error)) error = std::abs(sum(i, j) - plain);
    }
  }
  return error;
}

// The shapes have whole and broken patches, one and several runs of terms, and too few columns for the
// kernel.
TEST(MatrixProduct, EveryInstructionSetMatchesThePlainSums) {
  ASSERT_TRUE(claim_blas_buffer());
  openblas_set_num_threads(1);
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    SCOPED_TRACE(hwy::TargetName(target));
    for (const auto [rows, columns, terms] :
         {std::array{16, 48, 192}, {19, 53, 401}, {1, 24, 1}, {9, 3, 5}}) {
      for (const int turns : {0, 1, 2, 3})
        EXPECT_LT(largest_product_error(rows, columns, terms, turns / 2 == 1, turns % 2 == 1), 1e-13);
    }
  }
  hwy::SetSupportedTargetsForTest(0);
}

}  // namespace
}  // namespace ringscan::test
