#pragma once

#include "base/array.hpp"

namespace ringscan {

/// Does the first step of a backward FFT of `prime` x `rows` points, for an odd prime. It makes the `rows`
/// transforms of length `prime` side by side in the processor's vectors, and multiplies them by the twiddle
/// factors that the second step needs.
///
/// With the points in the order of a primitive root's powers, as in Rader's method, the cosines and the sines
/// each form a Toeplitz matrix. Karatsuba's trick multiplies by such a matrix with three products of half the
/// size.
class PrimeDft {
 public:
  /// Says whether this class is faster than Bluestein's method for that shape on this processor.
  static bool beats_bluestein(int64_t prime, int64_t rows);
  PrimeDft(int64_t prime, int64_t rows);

  /// Transforms complex pairs of shape (prime, rows) and leaves the outcome in `result`.
  void transform(const float* in);
  /// Returns complex pairs of shape (prime, stride). Only the first `rows` of each line have a meaning.
  float* result() { return tables_.result.data(); }
  int64_t stride() const { return tables_.stride; }

  /// The data that the vectorised kernels work on.
  struct Tables {
    int64_t prime, rows, stride;
    int64_t size;          ///< The matrices' size is half the prime, plus padding.
    int64_t leaf;          ///< A matrix of this size is multiplied directly and is not split.
    Array<int32_t> order;  ///< These are the powers of the primitive root, modulo the prime.
    Array<float> waves;    ///< These are the diagonals of every leaf matrix, in the order of their use.
    Array<float> twiddles, work, result;
  };

 private:
  Tables tables_;
  Array<float> padded_;  ///< The input is copied here if whole vectors would read past its end.
};

}  // namespace ringscan
