#include "analyse/noise_fit/twin_bands.hpp"

#include "solve/priors/mean_spectrum.hpp"

namespace ringscan {

double band_model(const DetectorNoise& noise, const RollOff& roll_off, const PowerBand& band) {
  const double correlated =
      band.step_s > 0
          ? 1 / MeanSpectrum{band.step_s, noise.spectrum}.precision(band.frequency_hz * band.step_s)
          : noise.spectrum.correlated_power(band.frequency_hz);
  return noise.scale * noise.scale * (1 + correlated) * roll_off.passed(band.frequency_hz);
}

void TwinBands::add(const PowerBands& measured) {
  if (count++ == 0) bands = measured;
  for (std::size_t b = 0; b < bands.size(); ++b) {
    for (const auto field : {&PowerBand::power, &PowerBand::drawn, &PowerBand::cross})
      bands[b].*field += (measured[b].*field - bands[b].*field) / count;
  }
}

void TwinBands::add_bare(const PowerBands& measured) {
  bare.resize(measured.size());
  ++bare_count;
  for (std::size_t b = 0; b < bare.size(); ++b) bare[b] += (measured[b].drawn - bare[b]) / bare_count;
}

double TwinBands::trust_in_bare(std::size_t band) const {
  // Fewer modes than this cannot show how closely the measured harmonics follow the drawn ones.
  constexpr double kFewestModes = 4;
  if (bare_count == 0 || count * bands[band].modes < kFewestModes) return 0;
  const double correlated_share = 1 - 1 / band_model({1, model.spectrum}, {}, bands[band]);
  return 1 / (1 + correlated_share * correlated_share * count / bare_count);
}

double TwinBands::power(std::size_t band) const {
  const PowerBand& twin = bands[band];
  const double trust = trust_in_bare(band);
  const double chance =
      trust > 0 ? std::pow(twin.cross / twin.drawn, 2) * (twin.drawn - (1 + bare[band])) : 0;
  return (twin.power - trust * chance) * (allowances.empty() ? 1 : allowances[band]);
}

// The powers of two normal variables correlate as the square of the variables' correlation.
double TwinBands::scatter(std::size_t band) const {
  return (1 - trust_in_bare(band) * std::pow(1 - foreign_share(band), 2)) / count;
}

double TwinBands::foreign_share(std::size_t band) const {
  const PowerBand& twin = bands[band];
  return twin.drawn > 0 && twin.power > 0 ? 1 - twin.cross / twin.power * twin.cross / twin.drawn : 1;
}

}  // namespace ringscan
