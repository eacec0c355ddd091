#pragma once

#include <complex>
#include <map>

#include "base/mpi/comm.hpp"
#include "model/timeline/timeline.hpp"
#include "solve/priors/harmonic_basis.hpp"

namespace ringscan {

/// Sinusoids that stand far above the noise, at any frequency. They are fitted in each segment alone, so they
/// may wander. Masking their frequencies would not do, as a strong line leaks into the whole spectrum.
class SpectralLines {
 public:
  explicit SpectralLines(std::size_t segments) : of_segment_(segments), before_refit_(segments) {}

  /// Takes the lines that have been found in a segment from its values.
  void subtract(std::size_t segment, std::span<double> values) const;
  /// Fits a segment's lines anew, and takes them out. `values` lack those that were found before, and count
  /// where `weights` are not zero. Returns the variance of the change over that of the white noise.
  double refit(std::size_t segment, std::span<const double> weights, std::span<double> values);
  /// Goes on by `factor` times the change that the last `refit` made to a segment's lines.
  void extrapolate(std::size_t segment, double factor);
  /// For each detector, returns the frequency of its strongest line, or NaN if under a tenth of its segments
  /// have any. All ranks must call it.
  std::vector<double> strongest_hz(const Comm& comm, const Timeline& timeline, std::size_t detectors) const;

 private:
  /// The real part of (amplitude + t growth) exp(-i t turn), where t runs from -1/2 to 1/2 over the segment.
  struct Line {
    double turn = 0;
    std::complex<double> amplitude{}, growth{};

    void add_to(std::span<double> values, double factor) const;
  };

  /// Sets `powers_` to the tapered spectrum, by cycles in the segment. Returns false if most samples are
  /// missing.
  bool measure(std::span<const double> weights, std::span<const double> values);
  /// Returns the cycles of the highest peak that stands out from the spectrum on both sides of it, or 0.
  double find_peak() const;
  /// Fits the line that lies near so many cycles a segment.
  Line fit(double cycles, std::span<const double> weights, std::span<const double> values) const;

  std::vector<std::vector<Line>> of_segment_, before_refit_;
  std::map<std::size_t, HarmonicBasis> bases_;
  double mean_ = 0;  ///< This is the mean of the values under the taper.
  std::vector<double> taper_, tapered_, harmonics_, powers_;
};

}  // namespace ringscan
