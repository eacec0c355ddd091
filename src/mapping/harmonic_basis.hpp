#pragma once

#include <span>

#include "core/array.hpp"
#include "noise/fft.hpp"

namespace ringscan {

/// The lowest harmonics of a segment: Fourier's if it is periodic, else cosines. They are orthogonal, and
/// the first is the constant 1.
class HarmonicBasis {
 public:
  HarmonicBasis(int length, bool periodic);

  /// In cycles a sample; it never falls as `index` rises.
  double frequency(int64_t index) const;
  /// The sum of the harmonic's squares.
  double squared_norm(int64_t index) const;

  /// A series from its first few coefficients. It is valid until the next call of either function.
  std::span<const double> synthesise(std::span<const double> coefficients);
  /// Where to put a series for `analyse`.
  std::span<double> series() { return series_; }
  /// The transpose of `synthesise`.
  void analyse(std::span<double> coefficients);

 private:
  bool periodic_;
  Array<double> series_;
  Array<double> spectrum_;  ///< If periodic, the real and imaginary part of each harmonic from 0.
  FftPlan forward_;
  FftPlan backward_;
};

}  // namespace ringscan
