#pragma once

#include "solve/calibration/corrected_streams.hpp"

namespace ringscan {

/// The weighted regression of a series on the dipole, where both are taken less their free offsets.
struct DipoleMatch {
  double dipole_squares = 0, products = 0, series_squares = 0, samples = 0;

  void add(const OffsetModel& offsets, std::size_t segment, std::span<const double> weights,
           std::span<const double> dipole, std::span<const double> series);
  /// The multiple of the dipole that the series holds.
  double amplitude() const { return products / dipole_squares; }
  /// The weighted squares of the series less that multiple.
  double rest() const { return std::max(series_squares - products * amplitude(), 0.0); }
};

/// Sums them over the ranks. Collective.
void combine_matches(const Comm& comm, std::span<DipoleMatch> matches);

/// A first gain for each detector, from the size of the dipole in its raw `streams`. It is 1 unless they
/// clearly show another. Collective.
std::vector<double> guess_gains(ScanTables& tables, CorrectedStreams& streams, const OffsetModel& offsets,
                                int64_t detectors);

/// What the solar dipole says of the gains' mean, if the sky has no dipole of its own.
class SolarScale {
 public:
  /// `match` is of the map of streams that were corrected with gains of this mean. `variance` is that of
  /// white noise of weight 1, and the map has this many `unknowns`.
  SolarScale(const DipoleMatch& match, double mean_gain, double variance, double unknowns);

  double mean_gain() const { return mean_gain_; }
  /// From the noise alone, and with what the sky may have along the dipole too.
  double noise_error() const { return noise_error_; }
  double error() const { return error_; }
  bool contradicts_unit_gain() const;

 private:
  double mean_gain_, noise_error_, error_;
};

}  // namespace ringscan
