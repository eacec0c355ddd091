#include "solve/priors/noise_prior.hpp"

#include <algorithm>
#include <numeric>

namespace ringscan {
namespace {

// Tells whether Fourier harmonics, rather than cosines, make a ring's noise diagonal. Averaging the spins
// closes a ring of 1/f noise, but a random walk stays a walk whose ends do not meet.
bool noise_closes_ring(const NoiseSpectrum& noise, double spin_hz) {
  constexpr double kSteepestSlope = 1.8;
  if (is_steep(noise)) return false;
  return noise.correlated_power(spin_hz / 100) <=
         std::pow(100, kSteepestSlope) * noise.correlated_power(spin_hz);
}

HarmonicPrior prior_within(const Segment& segment, const MeanSpectrum& spectrum, int64_t steps,
                           bool may_be_periodic, double span_s) {
  const double spin_s = spectrum.step_s * static_cast<double>(steps);
  const bool periodic = may_be_periodic && noise_closes_ring(spectrum.noise, 1 / spin_s) &&
                        noise_closes_ring(spectrum.added, 1 / spin_s);
  return {spectrum, {steps, periodic}, reach_of(segment, spin_s * segment.spins, span_s)};
}

std::vector<double> precisions_of_baselines(const HarmonicPrior& prior) {
  const auto& [step_s, noise, added] = prior.spectrum;
  const int64_t count = prior.harmonics.length;
  const double spin_s = step_s * static_cast<double>(count);
  const std::vector<double> leaked = leaked_powers(noise, spin_s, prior.reach, count),
                            also_leaked = leaked_powers(added, spin_s, prior.reach, count);
  std::vector<double> precisions(count, 0);
  for (int64_t h = 1; h < count; ++h)
    precisions[h] =
        1 / (1 / prior.spectrum.precision(prior.harmonics.frequency(h)) + leaked[h] + also_leaked[h]);
  return precisions;
}

std::vector<double> precisions_of_samples(const HarmonicPrior& prior) {
  const NoiseSpectrum& noise = prior.spectrum.noise;
  const double sample_time_s = prior.spectrum.step_s;
  const int64_t length = prior.harmonics.length;
  if (noise.is_white() || length == 1) return {0};
  const auto powers_for = [&](SlowReach reach) {
    std::vector<double> powers =
        leaked_powers(noise, sample_time_s * static_cast<double>(length), reach, length);
    for (int64_t k = 0; k < length; ++k)
      powers[k] += noise.correlated_power(prior.harmonics.frequency(k) / sample_time_s);
    return powers;
  };
  // A trend needs its harmonics whether it is predicted or not.
  std::vector<double> power = powers_for({prior.reach.spins, prior.reach.lowest_hz});

  // The spectrum's flat tail counts as more white noise. It starts where the power exceeds its last value by
  // little, next to the mean power or to the white noise. Short segments are cheap, and solved whole.
  constexpr int64_t kSolvedWhole = 512;
  constexpr int64_t kFewestSolved = 129;
  const double mean = std::accumulate(power.begin(), power.end(), 0.0) / static_cast<double>(length);
  // In raw samples of noise like a walk, the mean is ruled by slow modes that the map is rid of.
  const bool is_ruled_by_slow = prior.reach.spins == 1 && (noise.slope > 1.25 || noise.drift_hz > 0);
  const double most_excess = (is_ruled_by_slow ? 0.25 : 2) * (1 + power.back());
  const double flat = power.back() + std::clamp(0.4 * mean, 0.03, most_excess);
  int64_t count = length <= kSolvedWhole ? length : kFewestSolved;
  while (count < length && power[count] > flat) count += 2;
  count = std::min(count, length);
  if (prior.reach.is_predicted) power = powers_for(prior.reach);
  const double tail = std::accumulate(power.begin() + count, power.end(), 0.0) /
                      static_cast<double>(std::max<int64_t>(1, length - count));

  // Where there is no power to spare, a large finite precision holds the harmonic at zero.
  constexpr double kLeastPower = 1e-8;
  std::vector<double> precisions(count, 0);
  for (int64_t k = 1; k < count; ++k) precisions[k] = (1 + tail) / std::max(power[k] - tail, kLeastPower);
  return precisions;
}

}  // namespace

// Once offsets are tied, a ring of one spin is a piece of a series, whose end joins the next ring's start.
HarmonicPrior HarmonicPrior::of_samples(const Segment& segment, int64_t samples, const NoiseSpectrum& noise,
                                        bool ties_offsets, double span_s) {
  return prior_within(segment, {segment.sample_time_s, noise}, samples,
                      ties_offsets ? segment.spins > 1 : segment.closed, span_s);
}

HarmonicPrior HarmonicPrior::of_baselines(const Segment& segment, double baseline_samples, double span_s) {
  HarmonicPrior prior =
      prior_within(segment, {baseline_samples * segment.sample_time_s, segment.noise, segment.common},
                   segment.baselines.size(), segment.spins > 1, span_s);
  prior.is_of_baselines = true;
  return prior;
}

std::vector<double> HarmonicPrior::precisions() const {
  return is_of_baselines ? precisions_of_baselines(*this) : precisions_of_samples(*this);
}

// A ring's baselines differ by a sample at most. In a continuous scan only the last may be short.
double typical_baseline_samples(const Segment& segment, int64_t samples, int64_t first_baseline) {
  return segment.closed ? static_cast<double>(samples) / static_cast<double>(segment.baselines.size())
                        : static_cast<double>(first_baseline);
}

}  // namespace ringscan
