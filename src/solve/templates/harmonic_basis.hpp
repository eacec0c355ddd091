#pragma once

#include <span>
#include <tuple>

#include "base/array.hpp"
#include "base/fft/fft.hpp"

namespace ringscan {

/// The lowest harmonics of a segment: Fourier's if it is periodic, else cosines. They are orthogonal, and
/// the first is the constant 1. `Real`, float or double, is the precision of a transform.
class HarmonicBasis {
 public:
  HarmonicBasis(int length, bool periodic);

  bool is_periodic() const { return periodic_; }
  /// In cycles a sample; it never falls as `index` rises.
  double frequency(int64_t index) const;
  /// The sum of the harmonic's squares.
  double squared_norm(int64_t index) const;

  /// Makes a series from its first few coefficients. It is valid until the next call.
  template <class Real>
  std::span<const Real> synthesise(std::span<const double> coefficients);
  /// The transpose of `synthesise`.
  template <class Real>
  void analyse(std::span<const Real> values, std::span<double> coefficients);

 private:
  template <class Real>
  struct Transform {
    Transform(int length, bool periodic);

    Array<Real> series;
    Array<Real> spectrum;  ///< If periodic, the real and imaginary part of each harmonic from 0.
    typename Fftw<Real>::Owner forward;
    typename Fftw<Real>::Owner backward;
  };

  int64_t length_;
  bool periodic_;
  std::tuple<Transform<float>, Transform<double>> transforms_;
};

}  // namespace ringscan
