#include "solve/templates/noise_prior.hpp"

#include <algorithm>
#include <numeric>

namespace ringscan {

bool noise_closes_ring(const NoiseSpectrum& noise, double spin_hz) {
  constexpr double kSteepestSlope = 1.8;
  if (is_steep(noise)) return false;
  return noise.correlated_power(spin_hz / 100) <=
         std::pow(100, kSteepestSlope) * noise.correlated_power(spin_hz);
}

std::vector<double> harmonic_precisions(const NoiseSpectrum& noise, double sample_time_s,
                                        const HarmonicBasis& basis, int64_t length, SlowReach reach) {
  if (noise.is_white() || length == 1) return {0};
  const auto powers_for = [&](SlowReach slow) {
    std::vector<double> powers =
        leaked_powers(noise, sample_time_s * static_cast<double>(length), slow, length);
    for (int64_t k = 0; k < length; ++k)
      powers[k] += noise.correlated_power(basis.frequency(k) / sample_time_s);
    return powers;
  };
  // A trend needs its harmonics whether it is predicted or not.
  std::vector<double> power = powers_for({reach.spins, reach.lowest_hz});

  // The spectrum's flat tail counts as more white noise. It starts where the power exceeds its last value by
  // little, next to the mean power or to the white noise. Short segments are cheap, and solved whole.
  constexpr int64_t kSolvedWhole = 512;
  constexpr int64_t kFewestSolved = 129;
  const double mean = std::accumulate(power.begin(), power.end(), 0.0) / static_cast<double>(length);
  const double flat = power.back() + std::clamp(0.4 * mean, 0.03, 2 * (1 + power.back()));
  int64_t count = length <= kSolvedWhole ? length : kFewestSolved;
  while (count < length && power[count] > flat) count += 2;
  count = std::min(count, length);
  if (reach.is_predicted) power = powers_for(reach);
  const double tail = std::accumulate(power.begin() + count, power.end(), 0.0) /
                      static_cast<double>(std::max<int64_t>(1, length - count));

  // Where there is no power to spare, a large finite precision holds the harmonic at zero.
  constexpr double kLeastPower = 1e-8;
  std::vector<double> precisions(count, 0);
  for (int64_t k = 1; k < count; ++k)
    precisions[k] = basis.squared_norm(k) * (1 + tail) / std::max(power[k] - tail, kLeastPower);
  return precisions;
}

}  // namespace ringscan
