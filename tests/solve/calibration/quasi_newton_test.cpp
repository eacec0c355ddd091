#include "solve/calibration/quasi_newton.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

namespace ringscan::test {
namespace {

// The distance from the top of a quadratic after some steps that know only its diagonal.
double miss_after(int steps, bool corrected) {
  const std::vector<std::vector<double>> curvature{{4, -1.9, 0}, {-1.9, 2, -1.9}, {0, -1.9, 4}};
  const std::vector<double> top{1, 2, -0.5};
  const auto by_diagonal = [&](std::vector<double> values) {
    for (std::size_t i = 0; i < values.size(); ++i) values[i] /= curvature[i][i];
    return values;
  };
  QuasiNewton climber;
  std::vector<double> miss = top, gradient(top.size());
  for (int k = 0; k < steps; ++k) {
    for (std::size_t i = 0; i < top.size(); ++i) gradient[i] = dot_product(curvature[i], miss);
    const std::vector<double> step = corrected ? climber.step(gradient, by_diagonal) : by_diagonal(gradient);
    std::ranges::transform(miss, step, miss.begin(), std::minus());
  }
  return std::sqrt(dot_product(miss, miss));
}

TEST(QuasiNewton, ReachesTheTopOfAQuadraticLongBeforeThePlainSteps) {
  EXPECT_EQ(miss_after(1, true), miss_after(1, false));
  EXPECT_LT(miss_after(15, true), 1e-9);
  EXPECT_GT(miss_after(15, false), 0.1);
}

// The approximate inverse is five times too large, so that each plain step misses by more than the last.
TEST(QuasiNewton, CutsBackAStepThatOvershootsAlthoughItsCorrectionsAreDropped) {
  const auto too_bold = [](const std::vector<double>& gradient) { return std::vector{5 * gradient[0]}; };
  QuasiNewton climber(1, 2);
  double miss = 1;
  for (int k = 0; k < 6; ++k) {
    const double step = climber.step({std::tanh(miss)}, too_bold)[0];
    EXPECT_LE(std::abs(step), 2);
    miss -= step;
    if (std::abs(step) > 0.2) climber.forget_corrections();
  }
  EXPECT_LT(std::abs(miss), 1e-6);
}

}  // namespace
}  // namespace ringscan::test
