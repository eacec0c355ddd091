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
// A transform in single precision errs by less than this share of its input's norm.
constexpr double kFloatRounding = 1e-6;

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
    periodogram.add(k, sigma, values);
  }
  return periodogram.finish().front();
}

TEST(NormalEquations, GiveTheTextbookLineAndItsErrors) {
  NormalEquations<2> equations;
  for (const double x : {0.0, 1.0, 2.0}) equations.add({1, x}, 3 - 2 * x, 4);
  EXPECT_NEAR(equations.solution()[0], 3, 1e-14);
  EXPECT_NEAR(equations.solution()[1], -2, 1e-14);
  EXPECT_NEAR(equations.covariances(0)[0], 5.0 / 6 / 4, 1e-14);
  EXPECT_NEAR(equations.covariances(1)[1], 1.0 / 2 / 4, 1e-14);
}

TEST(CosineTransform, GivesTheProductsWithTheCosines) {
  for (const int length : {4, 7, 64, 75, 390}) {
    const std::vector<double> values = unit_noise(length);
    Array<float> cosines;
    CosineTransform(length).transform<double>(values, 0.5, 3, cosines);
    ASSERT_EQ(std::ssize(cosines), length);
    for (int k = 0; k < length; ++k) {
      double product = 0;
      for (int i = 0; i < length; ++i)
        product += 3 * (values[i] - 0.5) * std::cos(kPi * k * (i + 0.5) / length);
      EXPECT_NEAR(cosines[k], product, kFloatRounding * 3 * length);
    }
  }
}

TEST(QuickLength, LeavesOutFewSamples) {
  for (int64_t samples = 1; samples < 20000; ++samples) {
    EXPECT_LE(quick_length(samples), samples);
    EXPECT_GT(100 * quick_length(samples), 96 * samples);
  }
}

TEST(Periodogram, BridgesGapsUnlessMostIsMissing) {
  std::vector<double> values{NAN, 2, NAN, NAN, 8, NAN};
  ASSERT_TRUE(bridge_gaps(values));
  const std::array expected{2, 2, 4, 6, 8, 8};
  for (std::size_t i = 0; i < values.size(); ++i) EXPECT_NEAR(values[i], expected[i], 1e-14);
  values = {NAN, 2, NAN, NAN, NAN, NAN};
  EXPECT_FALSE(bridge_gaps(values));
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
    if (band.modes * band.power < kFloatRounding * kFloatRounding * whole) continue;
    ++bands_with_power;
    EXPECT_NEAR(band.modes * band.power / whole, 1, kFloatRounding);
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

// A twin that keeps 0.9 of each harmonic as drawn, and gains a tenth of foreign power, has the power 0.91 on
// average. That must be found however strong the draw happened to be.
TEST(TwinBands, TakeOutTheChanceOfWhatWasDrawn) {
  TwinBands twins{{1, {}}, {}};
  twins.add(
      {{.modes = 1000, .power = 0.81 * 1.2 + 0.1, .frequency_hz = 1, .drawn = 1.2, .cross = 0.9 * 1.2}});
  EXPECT_EQ(twins.scatter(0), 1);
  twins.add_bare({{.modes = 1000, .frequency_hz = 1}});
  EXPECT_NEAR(twins.power(0), 0.91, 1e-12);
  EXPECT_NEAR(twins.foreign_share(0), 0.1 / (0.81 * 1.2 + 0.1), 1e-12);
}

// Each trial has twins of 1/f noise at its knee, of which a projection takes a tenth of the power. The mean
// square of n independent normal deviates has the relative variance 2 / n.
TEST(TwinBands, ScatterAsTheySay) {
  constexpr int kTrials = 2000, kBareDraws = 2, kModes = kLength / (3 + kBareDraws);
  constexpr double kKept = 0.9, kMean = 2 * kKept;
  double sum = 0, squares = 0, stated = 0;
  for (int trial = 0; trial < kTrials; ++trial) {
    const std::vector<double> deviates = unit_noise(trial);
    PowerBand twin{.modes = kModes, .frequency_hz = 1};
    std::array<PowerBand, kBareDraws> bare{};
    for (int i = 0; i < kModes; ++i) {
      const double drawn = deviates[i] + deviates[kModes + i];
      const double measured = kKept * drawn + std::sqrt(2 * kKept * (1 - kKept)) * deviates[2 * kModes + i];
      twin.power += measured * measured / kModes;
      twin.drawn += drawn * drawn / kModes;
      twin.cross += drawn * measured / kModes;
      for (int k = 0; k < kBareDraws; ++k)
        bare[k].drawn += std::pow(deviates[(3 + k) * kModes + i], 2) / kModes;
    }
    TwinBands twins{{1, {1, 1}}, {}};
    twins.add({twin});
    for (const PowerBand& each : bare) twins.add_bare({each});
    sum += twins.power(0) / kMean - 1;
    squares += std::pow(twins.power(0) / kMean - 1, 2);
    stated += twins.scatter(0) * 2 / kModes;
  }
  EXPECT_NEAR(sum, 0, kDeviations * std::sqrt(stated));
  EXPECT_NEAR(squares / stated, 1, kDeviations * std::sqrt(2.0 / kTrials));
}

// A change of all bands by one factor changes the scale by its root, and nothing else.
TEST(SpectrumFit, TellsHowEachBandBearsOnIt) {
  PowerBands bands = exact_bands([](double hz) { return 1 + 0.05 / hz; });
  const SpectrumFit fit = fit_spectrum(bands, {}, nullptr);
  double pulls = 0, shares = 0;
  for (const BandInfluence& influence : fit.influences) {
    pulls += influence.pull[0];
    shares += influence.share[1];
  }
  EXPECT_NEAR(pulls * fit.errors[0], 0.5, 1e-4);
  EXPECT_NEAR(shares, 1, 1e-4);
  constexpr double kChange = 0.01;
  bands[12].power *= 1 + kChange;
  const double moved =
      std::log(fit_spectrum(bands, {}, nullptr).noise.spectrum.knee_hz / 0.05) / fit.errors[1];
  EXPECT_NEAR(moved / (kChange * fit.influences[12].pull[1]), 1, 2 * kChange);
}

// In n samples of unit noise, no estimate of the cycles of a line of amplitude A has a variance below
// 6 / (pi^2 A^2 n), by Cramer and Rao's bound. The taper raises that by a factor under 3. A line's fit takes
// up four modes of the noise, each of which the taper makes less than 3 times as costly.
TEST(SpectralLines, FindALineBetweenTheHarmonicsAndLeaveTheNoise) {
  constexpr double kCycles = 123.37, kAmplitude = 50, kTaperCost = 3;
  const Timeline timeline = my_segments();
  SpectralLines lines(timeline.segments.size()), of_noise(timeline.segments.size());
  double squares = 0;
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    std::vector<double> noise = unit_noise(timeline.segments[k].index), values = noise;
    EXPECT_EQ(of_noise.refit(k, values), 0);
    for (int i = 0; i < kLength; ++i) values[i] += kAmplitude * std::cos(2 * kPi * kCycles * i / kLength + 1);
    std::vector<double> again = values;
    lines.refit(k, values);
    lines.subtract(k, again);
    EXPECT_EQ(again, values);
    for (int i = 0; i < kLength; ++i) squares += std::pow(values[i] - noise[i], 2);
  }
  EXPECT_LT(world().sum(squares) / kSegments, 4 * kTaperCost);
  EXPECT_NEAR(lines.strongest_hz(world(), timeline, 1).front() * kLength * kSampleTime, kCycles,
              kDeviations * std::sqrt(kTaperCost * 6 / kLength) / (kPi * kAmplitude));
  EXPECT_TRUE(std::isnan(of_noise.strongest_hz(world(), timeline, 1).front()));
}

// The window spans 1000 of these samples, so its cycles are not the segment's.
TEST(SpectralLines, FindALineInAnAwkwardSegmentWithGapsInAnyUnit) {
  constexpr int kAwkward = 1009;
  constexpr double kUnit = 1e-25, kAmplitude = 1000;
  ASSERT_EQ(quick_length(kAwkward), kLength);
  const std::vector<double> noise = unit_noise(0);
  std::vector<double> values(kAwkward);
  for (int i = 0; i < kAwkward; ++i)
    values[i] = kUnit * (noise[i % kLength] + kAmplitude * std::cos(2.5 * i));
  values[10] = values[990] = NAN;
  SpectralLines(1).refit(0, values);
  for (int i = 0; i < kAwkward; ++i) {
    if (i == 10 || i == 990) continue;
    EXPECT_NEAR(values[i] / kUnit, noise[i % kLength], 1);
  }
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
