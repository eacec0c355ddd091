#pragma once

#include <span>

#include "base/array.hpp"
#include "base/fft/fft.hpp"

namespace ringscan {

/// Returns how many of a segment's first samples to transform. The scan decides a segment's length, and FFTW
/// is up to ten times slower on a large prime factor. From 300 samples on, under 4% are left out.
int64_t quick_length(int64_t samples);

/// The Fourier transform of a real series, in single precision.
class RealTransform {
 public:
  explicit RealTransform(int64_t length);

  /// The caller puts the series here before each transform.
  std::span<float> series() { return series_; }
  /// Returns the real and the imaginary part of each harmonic from 0 to half the length.
  const float* transform();

 private:
  Array<float> series_, harmonics_;
  FloatFftPlan plan_;
};

/// The products of a series with the cosines of 0, 1, 2, ... half cycles, in single precision. It takes one
/// Fourier transform (Makhoul's method), which FFTW vectorises as it does not its own cosine transform.
class CosineTransform {
 public:
  explicit CosineTransform(int64_t length);

  /// Transforms the first of `values`, less `mean` and then times `factor`.
  template <class T>
  void transform(std::span<const T> values, double mean, double factor, Array<float>& cosines);

 private:
  RealTransform fourier_;
  Array<float> cosine_, sine_;  ///< These turn harmonic k back by k / (4 length) of a cycle.
};

/// These sums are vectorised, and taken in double precision.
double sum_of(std::span<const double> values);
double sum_of(std::span<const float> values);
double sum_of_products(const float* first, const float* second, int64_t count);
double sum_of_products(const float* first, const double* second, int64_t count);

}  // namespace ringscan
