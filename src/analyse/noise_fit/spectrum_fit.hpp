#pragma once

#include "analyse/noise_fit/twin_bands.hpp"

namespace ringscan {

/// How one band bears on the scale, the knee and the slope.
struct BandInfluence {
  /// Each moves by so many of its errors, times a small relative change of the band's power.
  std::array<double, 3> pull{};
  /// The band causes this share of the variance of each.
  std::array<double, 3> share{};
};

struct SpectrumFit {
  DetectorNoise noise;  ///< This is the noise before the roll-off.
  RollOff roll_off{};
  /// The standard errors of the scale's logarithm, the knee's logarithm and the slope. The last two are NaN
  /// for white noise.
  std::array<double, 3> errors{};
  /// Each band's power, as the twins correct it, and what the model gives it.
  std::vector<double> power, model;
  std::vector<BandInfluence> influences{};  ///< A band that was left out has none.
  double chi2 = 0;  ///< This is the power's chi2 about the model, over the number of bands that were fitted.
  /// The frequency of the band that a line lifts most, among those that were left out for their lines.
  double line_hz = NAN;
};

/// Finds the white level, the knee, the slope and any roll-off by Whittle's likelihood, without the bands
/// that hold lines or lie beyond the roll-off. `fmin_hz` and `drift_hz` are those of `fixed`. With twins, it
/// finds those for which they would measure what the data did.
SpectrumFit fit_spectrum(const PowerBands& bands, const NoiseSpectrum& fixed, const TwinBands* twins);

}  // namespace ringscan
