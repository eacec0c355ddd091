#pragma once

#include <complex>
#include <map>

#include "analyse/noise_fit/real_transform.hpp"
#include "base/mpi/comm.hpp"
#include "model/timeline/timeline.hpp"

namespace ringscan {

/// Sinusoids that stand far above the noise, at any frequency. They are fitted in each segment alone, so they
/// may wander. Masking their frequencies would not do, as a strong line leaks into the whole spectrum.
class SpectralLines {
 public:
  explicit SpectralLines(std::size_t segments) : of_segment_(segments), before_refit_(segments) {}

  bool has_any(std::size_t segment) const { return !of_segment_[segment].empty(); }
  /// Takes the lines that have been found in a segment from its values.
  void subtract(std::size_t segment, std::span<double> values) const;
  /// Fits a segment's lines anew, and takes them out. `values` lack those that were found before, and are NaN
  /// in gaps. Returns the variance of the change over that of the white noise.
  double refit(std::size_t segment, std::span<double> values);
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

  /// What the segments of one length share. It spans their `quick_length`.
  struct Window {
    explicit Window(int64_t length);

    RealTransform fourier;
    Array<float> taper;
  };

  /// Sets `powers_` to the tapered spectrum, by cycles in the window. Returns false if most samples are
  /// missing.
  bool measure(std::span<const double> values);
  /// Returns the cycles in the window of the highest peak that stands out from the spectrum on both sides of
  /// it, or 0.
  double find_peak();
  /// Fits a line anew in so many rounds, from one that is near it in frequency.
  Line fit(Line line, int rounds, std::span<const double> values);

  std::vector<std::vector<Line>> of_segment_, before_refit_;
  std::map<int64_t, Window> windows_;
  Window* window_ = nullptr;  ///< This is the latest segment's.
  std::size_t windowed_ = 0;  ///< That segment had so many samples.
  double mean_ = 0;           ///< This is the mean of the values under the taper.
  double power_unit_ = 1;     ///< In this unit of `powers_`, white noise has its variance.
  Array<double> bridged_, weights_, weighted_;
  Array<float> powers_;  ///< They go on a little beyond the Nyquist frequency, where they are mirrored.
  Array<int32_t> far_below_;
};

}  // namespace ringscan
