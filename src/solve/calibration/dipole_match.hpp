#pragma once

#include "solve/calibration/calibration_model.hpp"

namespace ringscan {

/// The weighted regression of a series on the dipole, where both are taken without their levels.
struct DipoleMatch {
  double dipole_squares = 0, products = 0, series_squares = 0, samples = 0;

  /// Takes out a level that has this weight, and these weighted sums of the dipole and the series.
  void remove_level(double weight, double dipole, double series) {
    dipole_squares -= dipole * dipole / weight;
    products -= dipole * series / weight;
    series_squares -= series * series / weight;
  }
  /// The multiple of the dipole that the series holds.
  double amplitude() const { return products / dipole_squares; }
  /// The weighted squares of the series less that multiple.
  double rest() const { return std::max(series_squares - products * amplitude(), 0.0); }
};

/// A first gain for each detector, from the size of the dipole in streams that have no corrections yet. It
/// is 1 unless they clearly show another. All ranks must call it together.
std::vector<double> guess_gains(CalibrationModel& model, const StreamSums& streams);

/// What the solar dipole says of the gains' mean, if the sky has no dipole of its own.
class SolarScale {
 public:
  /// `match` is that of the map of streams that were corrected with gains of this mean. `variance` is that of
  /// white noise of weight 1, and the map has this many `unknowns`.
  SolarScale(const DipoleMatch& match, double mean_gain, double variance, double unknowns);

  double mean_gain() const { return mean_gain_; }
  /// The error of that mean, from the noise and from what the sky may have along the dipole.
  double error() const { return error_; }
  bool contradicts_unit_gain() const;

 private:
  double mean_gain_, noise_error_, error_;
};

}  // namespace ringscan
