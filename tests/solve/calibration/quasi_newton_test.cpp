#include "solve/calibration/quasi_newton.hpp"

#include <gtest/gtest.h>

#include <cmath>

namespace ringscan::test {
namespace {

// The distance from the top of a quadratic after some steps that know only its diagonal.
double miss_after(int steps, bool corrected) {
  const DenseMatrix curvature{{4, -1.9, 0}, {-1.9, 2, -1.9}, {0, -1.9, 4}};
  const auto by_diagonal = [&](const DenseVector& values) -> DenseVector {
    return values.cwiseQuotient(curvature.diagonal());
  };
  QuasiNewton climber;
  DenseVector miss{{1, 2, -0.5}};
  for (int k = 0; k < steps; ++k) {
    const DenseVector gradient = curvature * miss;
    miss -= corrected ? climber.step(gradient, by_diagonal) : by_diagonal(gradient);
  }
  return miss.norm();
}

TEST(QuasiNewton, ReachesTheTopOfAQuadraticLongBeforeThePlainSteps) {
  EXPECT_EQ(miss_after(1, true), miss_after(1, false));
  EXPECT_LT(miss_after(15, true), 1e-9);
  EXPECT_GT(miss_after(15, false), 0.1);
}

// The approximate inverse is five times too large, so that each plain step misses by more than the last.
TEST(QuasiNewton, CutsBackAStepThatOvershootsAlthoughItsCorrectionsAreDropped) {
  const auto too_bold = [](const DenseVector& gradient) -> DenseVector { return 5 * gradient; };
  QuasiNewton climber(1, 2);
  double miss = 1;
  for (int k = 0; k < 6; ++k) {
    const double step = climber.step(DenseVector::Constant(1, std::tanh(miss)), too_bold)[0];
    EXPECT_LE(std::abs(step), 2);
    miss -= step;
    if (std::abs(step) > 0.2) climber.forget_corrections();
  }
  EXPECT_LT(std::abs(miss), 1e-6);
}

}  // namespace
}  // namespace ringscan::test
