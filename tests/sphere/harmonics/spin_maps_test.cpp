#include "sphere/harmonics/spin_maps.hpp"

#include <gtest/gtest.h>

#include <random>

#include "sphere/harmonics/literal_harmonics.hpp"
#include "support/files.hpp"

namespace ringscan {
namespace {

constexpr int kSpinLmax = 11, kLooks = 150;
constexpr float kPlainWeight = 0.7;

// Eleven fields, which fill a wide pack and part of a narrow one.
std::vector<SpinTerm> made_up_terms() {
  std::vector<SpinTerm> terms{{0, 0}, {0, -1}, {1, 0}, {2, 1}, {4, -1}, {7, 0}};
  for (SpinTerm& term : terms) {
    for (int c = term.turn == 0 ? 0 : 1; c < 3; ++c) {
      for (int l = 0; l <= kSpinLmax; ++l)
        term.windows[c].push_back(std::polar(l < term.spin ? 0.0 : 1.0, 0.3 * l + c + term.spin));
    }
  }
  return terms;
}

double literal_term(const Harmonics& sky, const SpinTerm& term, double theta, double phi, double psi,
                    double gamma) {
  std::complex<double> field;
  for (int l = term.spin; l <= sky.lmax; ++l) {
    for (int m = -l; m <= l; ++m) {
      const std::complex<double> harmonic = spin_harmonic(term.spin, l, m, theta, phi);
      for (int c = 0; c < 3; ++c) {
        if (!term.windows[c].empty()) field += term.windows[c][l] * coefficient_of(sky, c, l, m) * harmonic;
      }
    }
  }
  return (field * std::polar(1.0, -(term.spin * psi + 2 * term.turn * gamma))).real();
}

TEST(SpinMaps, MatchALiteralSumToTheErrorThatTheirGridStates) {
  const std::vector<double> flat(kSpinLmax + 1, 1), none(kSpinLmax + 1, 0);
  const Harmonics sky = draw_harmonics({flat, flat, flat, none}, kSpinLmax, true, 3);
  const std::vector<SpinTerm> terms = made_up_terms();

  std::mt19937 random(5);
  const auto uniform = [&] { return std::uniform_real_distribution<double>()(random); };
  BeamPointings sights;
  std::vector<double> gammas;
  std::vector<double> expected(kLooks, 0);
  for (int i = 0; i < kLooks; ++i) {
    // The first lie on the poles, and on both sides of the seam.
    const double theta = i < 2 ? kPi * i : std::acos(2 * uniform() - 1);
    const double phi = 2 * kPi * (i == 2 || i == 3 ? i - 2 : uniform());
    const double psi = 2 * kPi * uniform(), gamma = kPi * uniform();
    sights.colatitude.push_back(theta);
    sights.longitude.push_back(phi);
    sights.cos_psi.push_back(std::cos(psi));
    sights.sin_psi.push_back(std::sin(psi));
    gammas.push_back(gamma);
    for (const SpinTerm& term : terms)
      expected[i] += (term.turn == 0 ? kPlainWeight : 1) * literal_term(sky, term, theta, phi, psi, gamma);
  }

  for (int width = 4; width <= SplineGrid::kMostWidth; width += 2) {
    const SplineGrid grid(kSpinLmax, width);
    double variance = 0, stated = 0, found = 0;
    for (const SpinTerm& term : terms) {
      const std::vector<double> each = variance_of(term, power_of(sky));
      for (int l = 0; l <= kSpinLmax; ++l) {
        variance += each[l];
        stated += each[l] * std::pow(grid.error(l), 2);
      }
    }
    BeamSignal signal;
    SpinMaps(test::world(), sky, terms, grid).read(sights, signal);
    for (int i = 0; i < kLooks; ++i) {
      const double sample = kPlainWeight * signal.fixed[i] + signal.cosine[i] * std::cos(2 * gammas[i]) +
                            signal.sine[i] * std::sin(2 * gammas[i]);
      found += std::pow(sample - expected[i], 2) / kLooks;
    }
    const double rounding = 1e-6 * std::sqrt(variance);
    EXPECT_LT(std::sqrt(found), std::sqrt(stated) + rounding) << width;
    EXPECT_GT(std::sqrt(found), std::sqrt(stated) / 10) << width;
  }
}

}  // namespace
}  // namespace ringscan
