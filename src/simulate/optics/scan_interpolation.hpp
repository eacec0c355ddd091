#pragma once

#include <memory>
#include <span>
#include <vector>

#include "model/scan/strategy.hpp"

namespace ringscan {

/// A part of what a beam sees along the scan, with the variances of the two kinds of term of a `BeamSignal`.
struct ScanWave {
  double radians_a_sample = 0;
  double fixed_variance = 0;
  double polarised_variance = 0;
};

/// Returns a bound on the radians by which the satellite turns in the time of one sample.
double turn_in_sample(const ScanStrategy& scan);

/// Returns how the variance of `waves` is spread over evenly spaced frequencies. A wave that crosses the scan
/// shows at any lower frequency, and as the beam moves on a circle, a little at higher ones.
std::vector<ScanWave> spectrum_along_scan(std::span<const ScanWave> waves, const ScanStrategy& scan);

/// Interpolates a signal between evenly spaced instants, with the least error that its spectrum allows. A
/// beam leaves so little at the highest frequencies that about two instants for each of their periods
/// suffice.
class ScanInterpolation {
 public:
  static constexpr int kTaps = 16;

  /// The instants lie `step` samples apart, and each has an error of the variance `noise`, which is above 0.
  ScanInterpolation(std::span<const ScanWave> spectrum, double step, double noise);
  ~ScanInterpolation();

  /// Returns the weights of `kTaps` instants, for a time that lies `fraction` of a step after the last of
  /// their first half.
  std::vector<double> weights(double fraction) const;
  /// Returns the variance of the error midway between instants, where it is largest.
  double error_variance() const;

 private:
  struct Fit;
  std::unique_ptr<Fit> fit_;
};

}  // namespace ringscan
