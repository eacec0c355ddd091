#include "model/noise/series_spectrum.hpp"

#include <algorithm>

#include "base/units.hpp"

// Frequencies in this file are in cycles for each sample, unless their names say otherwise.
namespace ringscan {
namespace {

// Returns the mean over so many samples of a wave of unit height that peaks at their middle.
double mean_of_wave(double frequency, int samples) {
  const double sine = std::sin(kPi * frequency), whole = kPi * frequency * samples;
  return std::abs(sine) < 1e-9 ? std::cos(whole) / std::cos(kPi * frequency)
                               : std::sin(whole) / (samples * sine);
}

double share_in_mean(double frequency, int samples) {
  return std::pow(mean_of_wave(frequency, samples), 2);
}

// Returns the share of the knots' power at a frequency, or at its alias, that straight lines between them
// pass.
double share_in_lines(double frequency, int spacing) {
  return std::pow(share_in_mean(frequency, spacing), 2);
}

double folded(double cycles) {
  return std::abs(cycles - std::round(cycles));
}

double true_power(const SeriesSpectrum& series, double frequency) {
  return series.noise.correlated_power(folded(frequency) * series.rate_hz);
}

// Returns the power that the knots must have, for each sample, at a frequency or its alias below half their
// rate.
double power_of_knots(const SeriesSpectrum& series, double frequency) {
  const double slowest = folded(frequency * series.spacing) / series.spacing;
  return std::max(0.0, true_power(series, slowest) - series.fast_level) /
         share_in_lines(slowest, series.spacing);
}

double power_of_lines(const SeriesSpectrum& series, double frequency) {
  return power_of_knots(series, frequency) * share_in_lines(frequency, series.spacing);
}

// A wave of the sky is constant within each pixel, so it meets the noise at all aliases of the passages'
// rate. A plate moves those by `carrier`. The lines enter a passage's sums by their mean and their rise over
// it.
double error_of_wave(const SeriesSpectrum& series, double frequency, double carrier, int hits) {
  constexpr double kStep = 1e-6;
  const double of_mean = mean_of_wave(carrier, hits);
  const double of_rise =
      (mean_of_wave(carrier - kStep, hits) - mean_of_wave(carrier + kStep, hits)) / (2 * kStep * kPi * hits);
  double truth = 0, drawn = series.fast_level;
  for (int alias = 0; alias < hits; ++alias) {
    const double met = carrier + frequency + static_cast<double>(alias) / hits;
    truth += share_in_mean(met - carrier, hits) * true_power(series, met);
    drawn += std::pow(of_mean * mean_of_wave(met, hits) + of_rise * std::sin(kPi * met * hits), 2) *
             power_of_lines(series, met);
  }
  return std::abs(drawn - truth) / (1 + truth);
}

// Samples that are given the sums of Q and U lose what the lines have of the two shapes in which q and u vary
// over a passage, but for the rise. Without a plate those shapes are a slope and a parabola.
double error_of_samples(const SeriesSpectrum& series, double frequency, double carrier, int hits) {
  if (hits < 3) return 0;
  const double turn = std::max(folded(carrier), 0.01 / hits), mean = mean_of_wave(turn, hits);
  double even_norm = 0, even_wave = 0, odd_norm = 0, odd_wave = 0, odd_slope = 0;
  for (int k = 0; k < hits; ++k) {
    const double time = k - 0.5 * (hits - 1);
    const double even = std::cos(2 * kPi * turn * time) - mean, odd = std::sin(2 * kPi * turn * time);
    even_norm += even * even;
    even_wave += even * std::cos(2 * kPi * frequency * time);
    odd_norm += odd * odd;
    odd_wave += odd * std::sin(2 * kPi * frequency * time);
    odd_slope += odd * time;
  }
  const double odd_drawn = odd_slope * 2 * std::sin(kPi * frequency * hits) / hits;
  // A shape vanishes if the plate turns Q and U by half a cycle in a sample.
  constexpr double kLeastNorm = 1e-20;
  const double kept = 1 - (even_wave * even_wave / (even_norm + kLeastNorm) +
                           odd_wave * (odd_wave - odd_drawn) / (odd_norm + kLeastNorm)) /
                              hits;
  return std::abs(1 - kept * kept) * power_of_lines(series, frequency) / (1 + true_power(series, frequency));
}

int whole_hits(double hits) {
  return static_cast<int>(std::lround(std::clamp<double>(hits, 1, kMostHits)));
}

}  // namespace

double SeriesSpectrum::power(double cycles_per_value) const {
  if (spacing == 1) return is_remainder ? 0 : noise.correlated_power(cycles_per_value * rate_hz);
  if (!is_remainder) return power_of_knots(*this, cycles_per_value / spacing) / spacing;
  if (2 * spacing * cycles_per_value <= 1) return fast_level;
  return std::max(0.0, true_power(*this, cycles_per_value) - power_of_lines(*this, cycles_per_value));
}

SeriesSpectrum series_for_passages(const NoiseSpectrum& noise, const PassageSampling& sampling) {
  // Half the knots' rate then lies above half the rate of all but the shortest passages.
  constexpr double kSpacingPerHit = 0.6;
  const int hits = whole_hits(sampling.mean_hits);
  SeriesSpectrum series{noise, sampling.rate_hz, whole_hits(kSpacingPerHit * hits)};
  if (series.spacing == 1) return series;

  // The fast level is the mean power beyond the knots' reach, under the window of a passage's sums of Q and
  // U.
  constexpr int kPoints = 2 * (kMostHits + 1);
  double power = 0, window = 0;
  for (int k = 0; k < kPoints; ++k) {
    const double frequency = (k + 0.5) / kPoints;
    if (2 * series.spacing * folded(frequency) <= 1) continue;
    const double share = share_in_mean(frequency - sampling.modulation, hits);
    power += share * true_power(series, frequency);
    window += share;
  }
  series.fast_level = power / window;
  return series;
}

double passage_covariance_error(const SeriesSpectrum& series, const PassageSampling& sampling) {
  if (series.noise.is_white()) return 0;
  constexpr int kWaves = 8;
  double worst = 0;
  for (const double length : {0.75, 1.0, 1.25}) {
    const int hits = whole_hits(length * sampling.mean_hits);
    for (int wave = -kWaves; wave < kWaves; ++wave) {
      const double frequency = (wave + 0.5) / (2 * kWaves * hits);
      if (wave >= 0) worst = std::max(worst, error_of_wave(series, frequency, 0, hits));
      if (sampling.polarised && sampling.modulation != 0)
        worst = std::max(worst, error_of_wave(series, frequency, sampling.modulation, hits));
    }
  }
  for (int wave = 0; wave < kWaves && sampling.polarised; ++wave) {
    const double frequency = (wave + 0.5) / (2 * kWaves * series.spacing);
    worst = std::max(
        worst, error_of_samples(series, frequency, sampling.modulation, whole_hits(sampling.mean_hits)));
  }
  return worst;
}

}  // namespace ringscan
