#include "model/timeline/housekeeping.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <numeric>
#include <vector>

namespace ringscan::test {
namespace {

// Uneven angles, and a count that fills no whole block or vector.
class RotorHarmonics : public testing::Test {
 protected:
  static constexpr int kSamples = 603, kHarmonics = 256;

  RotorHarmonics() {
    for (int i = 0; i < kSamples; ++i) {
      angles.push_back(0.37 * i + std::sin(i));
      cosines.push_back(std::cos(angles.back()));
      sines.push_back(std::sin(angles.back()));
      values.push_back(std::cos(i * i));
    }
    for (int k = 0; k < 2 * kHarmonics; ++k) amplitudes.push_back(std::sin(1 + k * k));
  }

  std::vector<double> angles, cosines, sines, values, amplitudes;
};

TEST_F(RotorHarmonics, AreAddedAsCosinesAndSines) {
  std::vector<double> sums = values;
  add_harmonics({cosines, sines}, amplitudes, sums);
  for (int i = 0; i < kSamples; ++i) {
    double expected = values[i];
    for (int n = 1; n <= kHarmonics; ++n)
      expected +=
          amplitudes[2 * n - 2] * std::cos(n * angles[i]) + amplitudes[2 * n - 1] * std::sin(n * angles[i]);
    EXPECT_NEAR(sums[i], expected, 1e-9) << i;
  }
}

TEST_F(RotorHarmonics, AreProjectedByTheTranspose) {
  std::vector<double> sums = amplitudes;
  project_harmonics({cosines, sines}, values, sums);
  for (int k = 0; k < 2 * kHarmonics; ++k) {
    std::vector<double> unit(amplitudes.size(), 0), column(kSamples, 0);
    unit[k] = 1;
    add_harmonics({cosines, sines}, unit, column);
    EXPECT_NEAR(sums[k], std::inner_product(column.begin(), column.end(), values.begin(), amplitudes[k]),
                1e-11)
        << k;
  }
}

}  // namespace
}  // namespace ringscan::test
