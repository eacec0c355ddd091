#include "model/scan/ephemeris.hpp"

#include <gtest/gtest.h>

#include <map>

namespace ringscan {
namespace {

// From astropy's ephemeris of the Earth, moved out to L2.
TEST(Ephemeris, TheVelocityOfL2IsAstropys) {
  for (const auto& [mjd, expected] : std::map<double, Vec3>{{45000, {-23.1883, -19.8677, -0.0008}},
                                                            {60400.5, {5.2118, -29.6622, 0.0019}},
                                                            {62650, {27.2579, -11.7395, 0.0015}},
                                                            {80000.25, {-27.8846, 12.3333, -0.0027}}}) {
    EXPECT_LT(norm(l2_velocity_km_s(mjd) - expected), 0.009) << mjd;
  }
}

}  // namespace
}  // namespace ringscan
