#include "model/noise/noise_spectrum.hpp"

#include <gtest/gtest.h>

namespace ringscan {
namespace {

TEST(NoiseSpectrum, IsTheRatioOfTheTwoPowerLaws) {
  EXPECT_DOUBLE_EQ((NoiseSpectrum{0.05, 1.7}.correlated_power(0.05)), 1);
  EXPECT_DOUBLE_EQ(1 + (NoiseSpectrum{3, 2, 1, 4}.correlated_power(2)), (4.0 + 9) / (4 + 1) + 16.0 / 4);
}

}  // namespace
}  // namespace ringscan
