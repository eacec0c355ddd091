#pragma once

#include <span>
#include <tuple>

#include "base/array.hpp"
#include "base/fft/fft.hpp"

namespace ringscan {

/// The orthogonal harmonics of a series of `length` steps, in the order of rising frequency. They are
/// Fourier's if the series is periodic, and cosines otherwise. The first is the constant 1.
struct HarmonicSet {
  int64_t length = 1;
  bool periodic = false;

  /// The harmonic's frequency, in cycles a step.
  double frequency(int64_t index) const;
  /// The sum of the harmonic's squares over the series.
  double squared_norm(int64_t index) const;

  auto operator<=>(const HarmonicSet&) const = default;
};

/// Transforms between a series and its lowest harmonics. `Real`, float or double, is the precision of a
/// transform.
class HarmonicBasis : public HarmonicSet {
 public:
  /// Unless `gains` is empty, it has a factor for each cosine, which both transforms then apply.
  explicit HarmonicBasis(HarmonicSet set, std::span<const double> gains = {});
  HarmonicBasis(int steps, bool is_periodic) : HarmonicBasis(HarmonicSet{steps, is_periodic}) {}

  /// Makes a series from the coefficients of its first few harmonics. It is valid until the next call.
  template <class Real>
  std::span<const Real> synthesise(std::span<const double> coefficients);
  /// Sets each coefficient to the product of its harmonic with `values`. This is the transpose of
  /// `synthesise`.
  template <class Real>
  void analyse(std::span<const Real> values, std::span<double> coefficients);

 private:
  template <class Real>
  struct Transform {
    Transform(HarmonicSet set, std::span<const double> gains);

    Array<Real> series;
    /// This holds the real and the imaginary part of each of Fourier's harmonics, from 0.
    Array<Real> spectrum;
    /// Only cosines have these two: the complex factor by which each enters `spectrum`, and the series in its
    /// own order.
    Array<Real> turns, unfolded;
    typename Fftw<Real>::Owner forward;
    typename Fftw<Real>::Owner backward;
  };

  std::tuple<Transform<float>, Transform<double>> transforms_;
};

}  // namespace ringscan
