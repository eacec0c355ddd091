#include "solve/priors/mean_spectrum.hpp"

#include "base/units.hpp"

namespace ringscan {

double MeanSpectrum::precision(double cycles) const {
  // Less power would weigh the differences of amplitudes so much that the data drown in rounding.
  constexpr double kLeastPower = 1e-6;
  if (noise.is_white() && added.is_white()) return 1 / kLeastPower;
  const auto power_at = [&](double x) {
    return noise.correlated_power(x / step_s) + added.correlated_power(x / step_s);
  };
  if (cycles == 0) {
    const auto diverges = [](const NoiseSpectrum& part) {
      return part.drift_hz > 0 || (part.knee_hz > 0 && part.fmin_hz == 0);
    };
    return diverges(noise) || diverges(added) ? 0 : 1 / (power_at(1e-200) + kLeastPower);
  }
  // Averaging passes each alias with the gain sinc^2, and the gains add up to 1.
  constexpr int kAliases = 4;
  const double sine = std::sin(kPi * cycles) / kPi;
  double power = 0, rest = 1;
  for (int alias = -kAliases; alias < kAliases; ++alias) {
    const double x = std::abs(cycles + alias), gain = (sine / x) * (sine / x);
    power += gain * power_at(x);
    rest -= gain;
  }
  return 1 / (power + std::fmax(rest, 0) * power_at(2 * kAliases) + kLeastPower);
}

}  // namespace ringscan
