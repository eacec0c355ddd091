#include "sphere/harmonics/spin_maps.hpp"

#include <gtest/gtest.h>

#include <random>

#include "sphere/harmonics/literal_harmonics.hpp"
#include "sphere/harmonics/transform.hpp"
#include "support/files.hpp"

namespace ringscan {
namespace {

constexpr int kSpinLmax = 11, kLooks = 150;
constexpr float kPlainWeight = 0.7;

// These have eleven fields.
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

void expect_literal_sum(std::span<const SpinTerm> terms) {
  const std::vector<double> flat(kSpinLmax + 1, 1), none(kSpinLmax + 1, 0);
  const Harmonics sky = draw_harmonics({flat, flat, flat, none}, kSpinLmax, true, 3);
  std::vector<std::complex<float>> weights;
  std::vector<SpinTerm> weighted(terms.begin(), terms.end());
  for (SpinTerm& term : weighted) {
    weights.push_back(std::polar(0.8F, term.fields() == 1 ? 0.0F : 1.0F + term.spin));
    for (auto& window : term.windows) {
      for (std::complex<double>& value : window) value *= weights.back();
    }
  }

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
    for (const SpinTerm& term : weighted)
      expected[i] += (term.turn == 0 ? kPlainWeight : 1) * literal_term(sky, term, theta, phi, psi, gamma);
  }

  for (int width = 4; width <= SplineGrid::kMostWidth; width += 2) {
    const SplineGrid grid(kSpinLmax, width, width < 8 ? 1 : 2);
    double variance = 0, stated = 0, found = 0;
    for (const SpinTerm& term : weighted) {
      const std::vector<double> each = variance_of(term, power_of(sky));
      for (int l = 0; l <= kSpinLmax; ++l) {
        variance += each[l];
        stated += each[l] * std::pow(grid.error(l), 2);
      }
    }
    BeamSignal signal;
    SpinMaps(test::world(), sky, terms, grid).read(sights, weights, signal);
    signal.cosine.resize(kLooks, 0);
    signal.sine.resize(kLooks, 0);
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

TEST(SpinMaps, MatchALiteralSumToTheErrorThatTheirGridStates) {
  const std::vector<SpinTerm> terms = made_up_terms();
  // These counts fill each width of vector.
  for (const int count : {1, 2, 4, 6}) expect_literal_sum(std::span(terms).first(count));
}

// From about l = 1000 on, the recurrence starts below the range of a double.
TEST(SpinMaps, MatchTheTransformOnHealpixCentresAtHighMultipoles) {
  constexpr int kLmax = 1600;
  const std::vector<double> flat(kLmax + 1, 1), none(kLmax + 1, 0);
  const Harmonics sky = draw_harmonics({flat, flat, flat, none}, kLmax, true, 4);
  const Grid grid{GridKind::healpix, 4};
  const Slab mine = test::world().slab_of(grid.pixel_count());
  const Array<float> stokes = SphereTransform(test::world(), grid, mine, kLmax).synthesise(sky);

  using Window = std::vector<std::complex<double>>;
  const std::vector<SpinTerm> terms{{0, 0, {Window(kLmax + 1, 1)}},
                                    {2, 1, {Window(), Window(kLmax + 1, -1), Window(kLmax + 1, {0, -1})}}};
  BeamPointings sights;
  for (int64_t pixel = mine.begin; pixel < mine.end; ++pixel) {
    const Vec3 centre = grid.centre(pixel);
    sights.colatitude.push_back(std::acos(centre.z));
    sights.longitude.push_back(kPi + std::atan2(-centre.y, -centre.x));
    sights.cos_psi.push_back(1);
    sights.sin_psi.push_back(0);
  }
  BeamSignal signal;
  const std::vector<std::complex<float>> weights(2, 1);
  SpinMaps(test::world(), sky, terms, SplineGrid(kLmax, 12, 1.8)).read(sights, weights, signal);
  const double rms = kLmax / std::sqrt(4 * kPi);
  for (int64_t i = 0; i < mine.size(); ++i) {
    EXPECT_NEAR(signal.fixed[i], stokes[3 * i], 2e-5 * rms);
    EXPECT_NEAR(signal.cosine[i], stokes[3 * i + 1], 2e-5 * rms);
    EXPECT_NEAR(signal.sine[i], stokes[3 * i + 2], 2e-5 * rms);
  }
}

}  // namespace
}  // namespace ringscan
