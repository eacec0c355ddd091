#pragma once

#include <optional>

#include "base/fft/fft.hpp"
#include "base/fft/prime_dft.hpp"

namespace ringscan {

/// Multiplies `count` complex numbers, stored as (real, imaginary) pairs, element by element. `products` may
/// be the same array as `a`.
void multiply_complex(const float* a, const float* b, float* products, int64_t count);

/// A backward complex FFT in single precision.
///
/// The beam decides a ring's length, so it may have a large prime factor p, on which FFTW is slow. The
/// transforms of length p then become a product of matrices, or for a very large p convolutions of a fast
/// length (Bluestein's method). For the default ring of 2148 = 12 x 179 samples, this takes about a quarter
/// of FFTW's own time.
class BackwardFft {
 public:
  explicit BackwardFft(int64_t length);

  /// Transforms `in` into `out` and destroys `in`. Both hold `length` (real, imaginary) pairs and are aligned
  /// like an `Array`.
  void transform(float* in, float* out);

 private:
  void plan_convolutions();

  int64_t length_;
  int64_t rows_;  ///< The length divided by p. The input has the shape (p, rows).
  /// This is set if the transforms of length p are a product of matrices.
  std::optional<PrimeDft> prime_dft_;
  Array<float> chirp_, filter_, twiddles_;  ///< These are empty unless Bluestein's method is used.
  Array<float> padded_, spectra_, convolved_;
  FloatFftPlan to_spectra_, from_spectra_, to_output_;
};

}  // namespace ringscan
