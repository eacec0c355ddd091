#include "model/instrument/radiometer.hpp"

#include <gtest/gtest.h>

namespace ringscan {
namespace {

// The paper's two examples take T_x = 3 K.
TEST(Radiometer, KneesAreThePapers) {
  Radiometer low{30, 6, 10, 20, 3 - antenna_kelvin(kCmbKelvin, 30), 1.8e-5};
  Radiometer high{100, 20, 40, 20, 3 - antenna_kelvin(kCmbKelvin, 100), 2.5e-5};
  EXPECT_NEAR(low.knee_hz(), 0.046, 0.0005);
  EXPECT_NEAR(high.knee_hz(), 0.11, 0.005);
}

TEST(Radiometer, WhiteNoiseIsThatOfTable1) {
  EXPECT_NEAR(Radiometer{}.white_noise() / std::sqrt(60.0 / 2160), 1.322e-3, 0.0005e-3);
}

}  // namespace
}  // namespace ringscan
