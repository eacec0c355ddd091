#include "simulate/noise/correlated_noise.hpp"

#include <gtest/gtest.h>

#include <complex>

#include "base/units.hpp"
#include "model/noise/ring_harmonics.hpp"
#include "support/files.hpp"

namespace ringscan::test {
namespace {

constexpr double kSpinHz = 1.0 / 60;

NoiseModel model_of(double slope, int rings, int samples, int spins, int series, NoiseMethod method,
                    bool halves = false) {
  ScanStrategy scan;
  scan.rings = rings;
  scan.samples_per_ring = samples;
  scan.spins_per_ring = spins;
  return make_noise_model({3 * kSpinHz, slope}, scan, series, method, halves);
}

// Shape (rings, mean or half-difference, samples).
std::vector<float> draw(CorrelatedNoise& noise, const NoiseModel& model, Slab rings,
                        std::uint32_t realisation) {
  const int n = model.sampling.samples_per_ring;
  const int row = model.halves ? 2 * n : n;
  std::vector<float> values(rings.size() * row);
  noise.start({5, Draw::white, realisation});
  for (int64_t r = 0; r < rings.size(); ++r) {
    const auto ring = std::span(values).subspan(r * row, row);
    noise.fill(rings.begin + r, {ring.first(n), ring.subspan(n)});
  }
  return values;
}

// E[sum of weights x averaged noise]^2, from the definition: every harmonic of the raw series, through the
// average over spins. `weights` has the shape of `draw`.
double exact_variance(const NoiseModel& model, const std::vector<double>& weights) {
  const NoiseSampling& sampling = model.sampling;
  const int n = sampling.samples_per_ring;
  const int row = model.halves ? 2 * n : n;
  const int64_t length = sampling.raw_samples();
  double variance = 0;
  for (int64_t k = 1; k <= length / 2; ++k) {
    const auto wave = [&](int64_t sample) {
      return std::polar(1.0, 2 * kPi * static_cast<double>(k * sample % length) / length);
    };
    std::complex<double> first_half = 0, second_half = 0, response = 0;
    const std::complex<double> turn = wave(n);
    std::complex<double> phase = 1;
    for (int spin = 0; spin < sampling.spins; ++spin, phase *= turn)
      (2 * spin < sampling.spins ? first_half : second_half) += phase;
    for (int i = 0; i < std::ssize(weights); ++i) {
      if (weights[i] == 0) continue;
      response += weights[i] * wave(i / row * sampling.raw_samples_per_ring() + i % n) *
                  (i % row < n ? first_half + second_half : first_half - second_half);
    }
    const double power = model.spectrum.correlated_power(k * kSpinHz * n / length);
    variance += (2 * k == length ? 1 : 2) * power * std::norm(response) / length / sampling.spins;
  }
  return variance;
}

// The ranks share the realisations.
void expect_variances(const NoiseModel& model, int rings, const std::vector<std::vector<double>>& probes,
                      int draws, double allowance) {
  const auto noise = make_correlated_noise(Comm(MPI_COMM_SELF), model, {0, rings});
  std::vector<double> squares(probes.size(), 0);
  for (int k = world().rank(); k < draws; k += world().size()) {
    const std::vector<float> values = draw(*noise, model, {0, rings}, k);
    for (std::size_t p = 0; p < probes.size(); ++p) {
      double sum = 0;
      for (std::size_t i = 0; i < probes[p].size(); ++i) sum += probes[p][i] * values[i];
      squares[p] += sum * sum / draws;
    }
  }
  world().combine(squares);
  for (std::size_t p = world().rank(); p < probes.size(); p += world().size()) {
    EXPECT_NEAR(squares[p] / exact_variance(model, probes[p]), 1, 4 * std::sqrt(2.0 / draws) + allowance)
        << "probe " << p << ", slope " << model.spectrum.slope << ", " << name_of(model.method);
  }
}

std::vector<double> probe(std::initializer_list<std::pair<int, double>> terms) {
  std::vector<double> weights;
  for (const auto& [index, weight] : terms) {
    weights.resize(std::max<std::size_t>(weights.size(), index + 1), 0);
    weights[index] = weight;
  }
  return weights;
}

TEST(RingsGenerator, CovarianceMatchesTheExactOne) {
  // One sample; neighbours; half a ring apart; the two ends of a ring; across a seam; rings far apart.
  const std::vector probes{probe({{5, 1}}),           probe({{5, 1}, {6, -1}}),   probe({{0, 1}, {12, -1}}),
                           probe({{0, 1}, {23, -1}}), probe({{23, 1}, {24, -1}}), probe({{3, 1}, {75, -1}})};
  for (const double slope : {1.0, 1.5, 2.0}) {
    for (const auto& [spins, series] : {std::pair{120, 4}, std::pair{50, 0}}) {
      const NoiseModel model = model_of(slope, 4, 24, spins, series, NoiseMethod::automatic);
      ASSERT_EQ(model.method, NoiseMethod::rings);
      expect_variances(model, 4, probes, 20000, kRingCovarianceBound);
    }
  }
}

// With few spins the errors of the approximation stand far above the scatter, so both its size and its
// cure show.
TEST(RingsGenerator, ReportsItsOwnCovarianceError) {
  const NoiseModel model = model_of(1, 4, 24, 4, 4, NoiseMethod::rings);
  const auto covariance = [&](int a, int b) {
    return (exact_variance(model, probe({{a, 1}, {b, 1}})) -
            exact_variance(model, probe({{a, 1}, {b, -1}}))) /
           4;
  };
  const int draws = 60000;
  const auto noise = make_correlated_noise(Comm(MPI_COMM_SELF), model, {0, 2});
  std::vector<double> products(48, 0);
  for (int k = world().rank(); k < draws; k += world().size()) {
    const std::vector<float> values = draw(*noise, model, {0, 2}, k);
    for (int i = 0; i < 48; ++i) products[i] += values[23] * values[i] / draws;
  }
  world().combine(products);
  double within_ring = 0;
  for (int k = 1; k < 24; ++k)
    within_ring += model.spectrum.correlated_power(std::min(k, 24 - k) * kSpinHz) / 24;
  const double scatter = 4 * exact_variance(model, probe({{23, 1}})) * std::sqrt(2.0 / draws);
  for (int i = 0; i < 48; ++i) {
    if (i == 23) continue;
    EXPECT_NEAR(products[i], covariance(23, i), model.covariance_error * within_ring + scatter) << i;
  }
  EXPECT_GT(ring_covariance_error(model.spectrum, model.sampling, false), 3 * model.covariance_error);
}

TEST(RingsGenerator, AutoTakesItOnlyWithinTheBound) {
  EXPECT_EQ(model_of(1, 4320, 2160, 120, 8, NoiseMethod::automatic).method, NoiseMethod::rings);
  EXPECT_EQ(model_of(1, 8640, 8640, 60, 0, NoiseMethod::automatic).method, NoiseMethod::rings);
  EXPECT_EQ(model_of(1, 100, 120, 2, 8, NoiseMethod::automatic).method, NoiseMethod::samples);
}

TEST(Generators, HalfDifferencesHaveTheExactCovariance) {
  // A ring is 12 means, then 12 half-differences. The last probe ties a difference to the rings' means.
  std::vector<double> slope_against_difference(72, 0);
  for (int i = 0; i < 12; ++i) {
    slope_against_difference[i] = 0.25;
    slope_against_difference[36 + i] = -1;
    slope_against_difference[48 + i] = -0.25;
  }
  const std::vector probes{probe({{14, 1}}), probe({{14, 1}, {15, -1}}), slope_against_difference};
  expect_variances(model_of(2, 3, 12, 120, 0, NoiseMethod::rings, true), 3, probes, 4000, 0.03);
  for (const NoiseMethod method : {NoiseMethod::samples, NoiseMethod::blocks}) {
    for (const int series : {0, 4})
      expect_variances(model_of(2, 3, 12, 4, series, method, true), 3, probes, 4000, 0);
  }
}

TEST(Generators, RingSpectraFollowTheModelInEveryOctave) {
  constexpr int kSamples = 64, kRings = 400;
  for (const NoiseMethod method : {NoiseMethod::rings, NoiseMethod::samples, NoiseMethod::blocks}) {
    for (const auto& [slope, series] : {std::pair{1.0, 8}, std::pair{2.0, 0}}) {
      const NoiseModel model = model_of(slope, kRings, kSamples, 60, series, method);
      const Slab mine = world().slab_of(kRings);
      const std::vector<float> values = draw(*make_correlated_noise(world(), model, mine), model, mine, 0);
      for (int octave = 1; octave < kSamples / 2; octave *= 2) {
        double ratio = 0;
        for (int k = octave; k < 2 * octave; ++k) {
          for (int64_t r = 0; r < mine.size(); ++r) {
            std::complex<double> sum = 0;
            for (int i = 0; i < kSamples; ++i)
              sum += std::polar<double>(1, 2 * kPi * k * i / kSamples) * double{values[r * kSamples + i]};
            // At slope 2, the drift across a ring adds a sawtooth of about as much power again.
            const double angle = kPi * k / kSamples;
            const double drift = slope == 2 ? std::pow(angle / std::sin(angle), 2) : 0;
            ratio += std::norm(sum) / kSamples / (std::pow(3.0 / k, slope) * (1 + drift)) / (octave * kRings);
          }
        }
        EXPECT_NEAR(world().sum(ratio), 1, 4 / std::sqrt(slope == 2 ? kRings : octave * kRings) + 0.03)
            << name_of(method) << ", slope " << slope << ", octave " << octave;
      }
    }
  }
}

TEST(Generators, NoiseDoesNotDependOnTheRanks) {
  for (const NoiseMethod method : {NoiseMethod::rings, NoiseMethod::samples, NoiseMethod::blocks}) {
    for (const auto& [rings, series] : {std::pair{2, 0}, std::pair{21, 0}, std::pair{21, 8}}) {
      const NoiseModel model = model_of(2, rings, 20, 14, series, method, true);
      const Slab mine = world().slab_of(rings);
      const auto shared =
          world().concatenate<float>(draw(*make_correlated_noise(world(), model, mine), model, mine, 3));
      const auto alone =
          draw(*make_correlated_noise(Comm(MPI_COMM_SELF), model, {0, rings}), model, {0, rings}, 3);
      ASSERT_EQ(shared.size(), alone.size());
      const float largest = std::abs(std::ranges::max(alone, {}, [](float x) { return std::abs(x); }));
      for (std::size_t i = 0; i < alone.size(); ++i) EXPECT_NEAR(shared[i], alone[i], 2e-6 * largest);
    }
  }
}

TEST(Generators, TheMissionsEndIsNotTiedToItsStart) {
  const NoiseModel model = model_of(2, 16, 4, 20, 0, NoiseMethod::rings);
  const auto step = [&](int ring) { return exact_variance(model, probe({{0, 1}, {4 * ring, -1}})); };
  EXPECT_GT(step(15), step(8));
  expect_variances(model, 16, {probe({{0, 1}, {60, -1}})}, 2000, 0);
}

}  // namespace
}  // namespace ringscan::test
