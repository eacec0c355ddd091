#pragma once

#include "model/noise/noise_spectrum.hpp"

namespace ringscan {

/// Correlated noise as a series of knots, between which the samples lie on straight lines, plus white noise
/// that stands for what is too fast for the knots. With a knot at every sample, the series is the noise
/// itself.
struct SeriesSpectrum {
  NoiseSpectrum noise;
  double rate_hz = 1;     ///< This is the rate of the samples.
  int spacing = 1;        ///< So many samples lie between one knot and the next.
  double fast_level = 0;  ///< The power of the added white noise, relative to the detector's own.
  /// If so, the series has every sample of what the lines leave of `noise`, and not the knots.
  bool is_remainder = false;

  /// Returns the series' power, relative to a white series of unit variance. With the knots' power, the lines
  /// and the fast level have the spectrum `noise` up to half the knots' rate.
  double power(double cycles_per_value) const;

  auto operator<=>(const SeriesSpectrum&) const = default;
};

/// A passage has at most so many samples, so that a byte counts them.
inline constexpr int kMostHits = 255;

/// How a continuous scan's samples are summed into passages.
struct PassageSampling {
  double rate_hz = 1;
  double mean_hits = 1;   ///< The samples in a typical passage.
  double modulation = 0;  ///< The cycles by which a plate turns Q + i U in one sample.
  bool polarised = false;
};

/// Returns the series from which the method `passages` draws. Its knots depend on the sampling alone, so that
/// jobs with different spectra share their deviates.
SeriesSpectrum series_for_passages(const NoiseSpectrum& noise, const PassageSampling& sampling);

/// Returns the largest relative error that the method `passages` makes in the noise of a wave of the sky, for
/// waves along the scan down to two passages long, in I and in Q and U if they are mapped, or in the spectrum
/// of samples that have its sums.
double passage_covariance_error(const SeriesSpectrum& series, const PassageSampling& sampling);

}  // namespace ringscan
