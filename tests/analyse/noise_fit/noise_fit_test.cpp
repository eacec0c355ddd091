#include <gtest/gtest.h>

#include <numeric>

#include "analyse/noise_fit/normal_equations.hpp"
#include "analyse/noise_fit/spectral_lines.hpp"
#include "analyse/noise_fit/spectrum_fit.hpp"
#include "analyse/noise_fit/trial_grid.hpp"
#include "base/random.hpp"
#include "base/units.hpp"
#include "support/files.hpp"

namespace ringscan::test {
namespace {

constexpr int kSegments = 64, kLength = 1000;
constexpr double kSampleTime = 0.1;
// A normal deviate exceeds this once in two million draws.
constexpr double kDeviations = 5;

Timeline my_segments() {
  Timeline timeline;
  const Slab mine = world().slab_of(kSegments);
  for (int64_t k = mine.begin; k < mine.end; ++k) {
    const double start_s = static_cast<double>(k) * kLength * kSampleTime;
    timeline.add_segment({0, k, {}, kSampleTime, false, {}, {}, start_s}, kLength, 1);
  }
  return timeline;
}

std::vector<double> unit_noise(int64_t segment) {
  std::vector<float> deviates(kLength);
  fill_normal(RandomStream{7}.with(Draw::white, segment), 0, deviates);
  return {deviates.begin(), deviates.end()};
}

// `series(segment)` gives the values of each, and `sigma` is their stated white level.
template <class Series>
PowerBands bands_of(double sigma, Series series) {
  const Timeline timeline = my_segments();
  Periodogram periodogram(world(), timeline, 1);
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    std::vector<double> values = series(timeline.segments[k].index);
    periodogram.add(k, std::vector<double>(kLength, 1), sigma, values);
  }
  return periodogram.finish().front();
}

TEST(NormalEquations, GiveTheTextbookLineAndItsErrors) {
  NormalEquations<2> equations;
  for (const double x : {0.0, 1.0, 2.0}) equations.add({1, x}, 3 - 2 * x, 4);
  EXPECT_NEAR(equations.solution()[0], 3, 1e-14);
  EXPECT_NEAR(equations.solution()[1], -2, 1e-14);
  EXPECT_NEAR(equations.variance(0), 5.0 / 6 / 4, 1e-14);
  EXPECT_NEAR(equations.variance(1), 1.0 / 2 / 4, 1e-14);
}

TEST(Periodogram, BridgesGapsUnlessMostIsMissing) {
  std::vector<double> values{99, 2, 99, 99, 8, 99};
  ASSERT_TRUE(bridge_gaps(std::array{0.0, 1.0, 0.0, 0.0, 1.0, 0.0}, values));
  const std::array expected{2, 2, 4, 6, 8, 8};
  for (std::size_t i = 0; i < values.size(); ++i) EXPECT_NEAR(values[i], expected[i], 1e-14);
  EXPECT_FALSE(bridge_gaps(std::array{0.0, 1.0, 0.0, 0.0, 0.0, 0.0}, values));
}

// By Parseval's theorem, a cosine of amplitude A over n samples has the power n A^2 / 2 in all.
TEST(Periodogram, PutsACosineOfTheSamplesAndOneOfTheMeansIntoTheirBands) {
  constexpr double kSigma = 2, kAmplitude = 3, kSampleHalfCycles = 200, kMeanHalfCycles = 10;
  const PowerBands bands = bands_of(kSigma, [](int64_t segment) {
    const double mean = std::cos(kPi * kMeanHalfCycles * (static_cast<double>(segment) + 0.5) / kSegments);
    std::vector<double> values(kLength);
    for (int i = 0; i < kLength; ++i)
      values[i] = kAmplitude * (mean + std::cos(kPi * kSampleHalfCycles * (i + 0.5) / kLength));
    return values;
  });
  const double whole = kSegments * kLength * std::pow(kAmplitude / kSigma, 2) / 2;
  int bands_with_power = 0;
  for (const PowerBand& band : bands) {
    if (band.power < 1e-12) continue;
    ++bands_with_power;
    EXPECT_NEAR(band.modes * band.power / whole, 1, 1e-12);
    const double half_cycles = band.step_s > 0 ? kMeanHalfCycles / kSegments : kSampleHalfCycles;
    // A band spans an eighth of a decade.
    EXPECT_NEAR(std::log10(band.frequency_hz * 2 * kLength * kSampleTime / half_cycles), 0, 1.0 / 8);
  }
  EXPECT_EQ(bands_with_power, 2);
}

// The power of m modes of white noise is a chi2 over m, of variance 2 / m. Its cube root is close to normal,
// with a mean of 1 - 2 / 9m and a variance of 2 / 9m (Wilson and Hilferty).
TEST(Periodogram, GivesWhiteNoiseThePowerOne) {
  double modes = 0;
  for (const PowerBand& band : bands_of(1, unit_noise)) {
    const double variance = 2 / (9 * band.modes);
    EXPECT_NEAR(std::cbrt(band.power), 1 - variance, kDeviations * std::sqrt(variance));
    modes += band.modes;
  }
  // Of each series, the constant and the first and the third cosine are left out.
  EXPECT_EQ(modes, kSegments * (kLength - 3) + kSegments - 3);
}

// The bands of a long stream sampled at 10 Hz, with just the power that `spectrum(hz)` gives them.
template <class Spectrum>
PowerBands exact_bands(Spectrum spectrum) {
  PowerBands bands;
  for (int band = 0; band < 29; ++band) {
    const double hz = std::pow(10, band / 8.0 - 3);
    bands.push_back({1e5 * hz, spectrum(hz), hz});
  }
  return bands;
}

// The climb stops once a step gains under 1e-9 of the likelihood's logarithm, which is within 5e-5 of a
// standard error of the maximum. Where convergence is slow it may stop some tens of times further away.
void expect_exact(const SpectrumFit& fit, double scale, double knee_hz, double slope) {
  constexpr double kShareOfError = 0.01;
  EXPECT_NEAR(std::log(fit.noise.scale / scale), 0, kShareOfError * fit.errors[0]);
  EXPECT_NEAR(std::log(fit.noise.spectrum.knee_hz / knee_hz), 0, kShareOfError * fit.errors[1]);
  EXPECT_NEAR(fit.noise.spectrum.slope, slope, kShareOfError * fit.errors[2]);
  EXPECT_LT(fit.chi2, kShareOfError * kShareOfError);
}

TEST(SpectrumFit, FindsTheKneeAndTheSlopeOfAnExactSpectrum) {
  for (const double slope : {0.8, 2.5}) {
    const PowerBands bands = exact_bands([=](double hz) { return 9 * (1 + std::pow(0.05 / hz, slope)); });
    const SpectrumFit fit = fit_spectrum(bands, {}, nullptr);
    expect_exact(fit, 3, 0.05, slope);
    EXPECT_FALSE(fit.roll_off.exists());
    EXPECT_TRUE(std::isnan(fit.line_hz));
  }
}

// The logarithm of the rms of m normal deviates has the variance 1 / 2m.
TEST(SpectrumFit, GivesWhiteNoiseNoKneeAndTheErrorOfAnRms) {
  const PowerBands bands = exact_bands([](double /*hz*/) { return 4.0; });
  double modes = 0;
  for (const PowerBand& band : bands) modes += band.modes;
  const SpectrumFit fit = fit_spectrum(bands, {}, nullptr);
  EXPECT_TRUE(fit.noise.spectrum.is_white());
  EXPECT_NEAR(fit.noise.scale, 2, 1e-12);
  EXPECT_NEAR(fit.errors[0] * std::sqrt(2 * modes), 1, 1e-12);
}

TEST(SpectrumFit, SeesThroughATimeConstant) {
  const PowerBands bands =
      exact_bands([](double hz) { return (1 + 0.02 / hz) / (1 + std::pow(hz / 0.5, 2)); });
  const SpectrumFit fit = fit_spectrum(bands, {}, nullptr);
  expect_exact(fit, 1, 0.02, 1);
  EXPECT_NEAR(fit.roll_off.half_power_hz(), 0.5, 1e-3);
}

TEST(SpectrumFit, LeavesOutABandThatALineLifts) {
  PowerBands bands = exact_bands([](double hz) { return 1 + 0.02 / hz; });
  bands[20].power *= 1.5;
  const SpectrumFit fit = fit_spectrum(bands, {}, nullptr);
  expect_exact(fit, 1, 0.02, 1);
  EXPECT_EQ(fit.line_hz, bands[20].frequency_hz);
}

TEST(SpectrumFit, UndoesTheLossThatTwinsShow) {
  const auto after_loss = [](double hz) { return 0.7 * (1 + 0.02 / hz); };
  const TwinBands twins{{1, {0.02, 1}}, {}, exact_bands(after_loss), 1};
  expect_exact(fit_spectrum(exact_bands([&](double hz) { return 4 * after_loss(hz); }), {}, &twins), 2, 0.02,
               1);
}

// In n samples of unit noise, no estimate of the cycles of a line of amplitude A has a variance below
// 6 / (pi^2 A^2 n), by Cramer and Rao's bound. The taper raises that by a factor under 3. A line's fit takes
// up four modes of the noise, each of which the taper makes less than 3 times as costly.
TEST(SpectralLines, FindALineBetweenTheHarmonicsAndLeaveTheNoise) {
  constexpr double kCycles = 123.37, kAmplitude = 50, kTaperCost = 3;
  const Timeline timeline = my_segments();
  SpectralLines lines(timeline.segments.size()), of_noise(timeline.segments.size());
  std::vector<double> weights(kLength, 1);
  double squares = 0;
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    std::vector<double> noise = unit_noise(timeline.segments[k].index), values = noise;
    EXPECT_EQ(of_noise.refit(k, weights, values), 0);
    for (int i = 0; i < kLength; ++i) values[i] += kAmplitude * std::cos(2 * kPi * kCycles * i / kLength + 1);
    std::vector<double> again = values;
    lines.refit(k, weights, values);
    lines.subtract(k, again);
    EXPECT_EQ(again, values);
    for (int i = 0; i < kLength; ++i) squares += std::pow(values[i] - noise[i], 2);
  }
  EXPECT_LT(world().sum(squares) / kSegments, 4 * kTaperCost);
  EXPECT_NEAR(lines.strongest_hz(world(), timeline, 1).front() * kLength * kSampleTime, kCycles,
              kDeviations * std::sqrt(kTaperCost * 6 / kLength) / (kPi * kAmplitude));
  EXPECT_TRUE(std::isnan(of_noise.strongest_hz(world(), timeline, 1).front()));
}

TEST(TrialGrid, IsRefinedWhileItStaysFilledAndIsAccepted) {
  const Grid coarse{GridKind::healpix, 4};
  const auto up_to = [](int level) { return [=](const Grid& grid) { return grid.level <= level; }; };
  EXPECT_EQ(finest_filled_grid(coarse, 160, 10, up_to(1024)).level, 16);
  EXPECT_EQ(finest_filled_grid(coarse, 159, 10, up_to(1024)).level, 8);
  EXPECT_EQ(finest_filled_grid(coarse, 160, 10, up_to(4)).level, 4);
}

}  // namespace
}  // namespace ringscan::test
