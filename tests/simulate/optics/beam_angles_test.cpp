#include "simulate/optics/beam_angles.hpp"

#include <gtest/gtest.h>

#include <random>

#include "base/units.hpp"

namespace ringscan {
namespace {

// Returns the unit vector at psi from south toward east.
Vec3 heading_at(double theta, double phi, double cos_psi, double sin_psi) {
  return cos_psi * unit_vector(theta + kPi / 2, phi) + sin_psi * unit_vector(kPi / 2, phi + kPi / 2);
}

TEST(BeamAngles, LeadBackToTheBeamAndItsAxisEvenAtThePoles) {
  std::mt19937 random(3);
  const auto angle = [&] { return std::uniform_real_distribution<double>(0, kPi)(random); };
  std::vector<std::pair<Vec3, Vec3>> looks{
      {{0, 0, 1}, {0.6, 0.8, 0}}, {{0, 0, -1}, {0, 1, 0}}, {{-1, 0, 0}, {0, 0, 1}}};
  while (looks.size() < 1003) {
    const double theta = angle(), phi = 2 * angle(), psi = 2 * angle();
    looks.emplace_back(unit_vector(theta, phi), heading_at(theta, phi, std::cos(psi), std::sin(psi)));
  }
  std::array<std::vector<double>, 6> parts;
  for (const auto& [beam, axis] : looks) {
    const std::array values{beam.x, beam.y, beam.z, axis.x, axis.y, axis.z};
    for (std::size_t k = 0; k < parts.size(); ++k) parts[k].push_back(values[k]);
  }
  BeamPointings sights;
  find_beam_angles({{parts[0], parts[1], parts[2]}, {parts[3], parts[4], parts[5]}}, sights);
  for (std::size_t i = 0; i < looks.size(); ++i) {
    const double theta = sights.colatitude[i], phi = sights.longitude[i];
    ASSERT_TRUE(theta >= 0 && theta <= kPi && phi >= 0 && phi <= 2 * kPi);
    EXPECT_LT(norm(unit_vector(theta, phi) - looks[i].first), 1e-10);
    EXPECT_LT(norm(heading_at(theta, phi, sights.cos_psi[i], sights.sin_psi[i]) - looks[i].second), 1e-7);
  }
}

}  // namespace
}  // namespace ringscan
