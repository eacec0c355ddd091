#pragma once

#include <optional>

#include "base/fft/fft.hpp"
#include "base/fft/prime_dft.hpp"

namespace ringscan {

/// `count` products of complex numbers, which are stored as pairs. `products` may be `a`.
void multiply_complex(const float* a, const float* b, float* products, int64_t count);

/// A backward complex FFT in single precision.
///
/// The beam decides a ring's length, so it may have a large prime factor p, on which FFTW is slow. The
/// transforms of length p then become a product of matrices, or for a very large p convolutions of a fast
/// length (Bluestein's method).
class BackwardFft {
 public:
  explicit BackwardFft(int64_t length);

  /// Both hold `length` pairs, and are aligned like an `Array`. `in` is destroyed.
  void transform(float* in, float* out);

 private:
  void plan_convolutions();

  int64_t length_;
  int64_t rows_;  ///< Of length p; the input holds them as columns.
  std::optional<PrimeDft> product_;
  Array<float> chirp_, filter_, twiddles_;  ///< Empty unless there are convolutions.
  Array<float> padded_, spectra_, convolved_;
  FloatFftPlan to_spectra_, from_spectra_, to_output_;
};

}  // namespace ringscan
