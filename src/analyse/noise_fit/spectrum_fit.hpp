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
  int count = 0;  ///< Of the draws that they average.
};

struct SpectrumFit {
  DetectorNoise noise;  ///< Before the roll-off.
  RollOff roll_off{};
  /// Of the logarithms of the scale and of the knee, and of the slope. The last two are NaN for white noise.
  std::array<double, 3> errors{};
  std::vector<double> power, model;  ///< In each band. The first is corrected by the twins.
  double chi2 = 0;                   ///< Of the first about the second, for each band that was fitted.
  double line_hz = NAN;              ///< The band that a line lifts most, of those left out for that.
};

double band_model(const DetectorNoise& noise, const RollOff& roll_off, const PowerBand& band);

/// Finds the white level, the knee, the slope and any roll-off by Whittle's likelihood, without the bands
/// that hold lines or lie beyond the roll-off. The rest of the spectrum is that of `fixed`. With twins, it
/// finds those for which they would measure what the data did.
SpectrumFit fit_spectrum(const PowerBands& bands, const NoiseSpectrum& fixed, const TwinBands* twins);

}  // namespace ringscan
