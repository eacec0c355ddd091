#include "sphere/harmonics/spin_term.hpp"

#include "base/units.hpp"

namespace ringscan {

int count_fields(std::span<const SpinTerm> terms) {
  int fields = 0;
  for (const SpinTerm& term : terms) fields += term.fields();
  return fields;
}

SkyPower power_of(const Harmonics& sky) {
  SkyPower power;
  for (std::vector<double>& each : power) each.assign(sky.lmax + 1, 0);
  for (int c = 0; c < sky.components; ++c) {
    power[c] = cross_spectrum(sky, sky, c, c);
    for (int l = 0; l <= sky.lmax; ++l) power[c][l] *= (2 * l + 1) / (4 * kPi);
  }
  return power;
}

std::vector<double> variance_of(const SpinTerm& term, const SkyPower& power) {
  std::vector<double> variance(power[0].size(), 0);
  for (std::size_t c = 0; c < power.size(); ++c) {
    for (std::size_t l = 0; l < std::min(variance.size(), term.windows[c].size()); ++l) {
      const std::complex<double> window = term.windows[c][l];
      variance[l] += power[c][l] * (term.fields() == 1 ? std::norm(window.real()) : std::norm(window) / 2);
    }
  }
  return variance;
}

}  // namespace ringscan
