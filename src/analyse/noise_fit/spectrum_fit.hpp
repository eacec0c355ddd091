#pragma once

#include "analyse/noise_fit/periodogram.hpp"
#include "analyse/noise_fit/roll_off.hpp"
#include "solve/options.hpp"

namespace ringscan {

/// Bands measured from noise that was drawn with a known model, and then treated as the data were.
struct TwinBands {
  DetectorNoise model;
  RollOff roll_off;
  PowerBands bands;
  int count = 0;  ///< The bands are the average of so many draws.
};

struct SpectrumFit {
  DetectorNoise noise;  ///< This is the noise before the roll-off.
  RollOff roll_off{};
  /// The standard errors of the scale's logarithm, the knee's logarithm and the slope. The last two are NaN
  /// for white noise.
  std::array<double, 3> errors{};
  /// Each band's power, as the twins correct it, and what the model gives it.
  std::vector<double> power, model;
  double chi2 = 0;  ///< This is the power's chi2 about the model, over the number of bands that were fitted.
  /// The frequency of the band that a line lifts most, among those that were left out for their lines.
  double line_hz = NAN;
};

/// The power that a band has on average under this noise and roll-off.
double band_model(const DetectorNoise& noise, const RollOff& roll_off, const PowerBand& band);

/// Finds the white level, the knee, the slope and any roll-off by Whittle's likelihood, without the bands
/// that hold lines or lie beyond the roll-off. The rest of the spectrum is that of `fixed`. With twins, it
/// finds those for which they would measure what the data did.
SpectrumFit fit_spectrum(const PowerBands& bands, const NoiseSpectrum& fixed, const TwinBands* twins);

}  // namespace ringscan
