#pragma once

#include "base/array.hpp"

namespace ringscan {

/// The first step of a backward FFT of `prime` x `rows` points: the transforms of that odd prime's length,
/// side by side in the processor's vectors, and the turns that the second step needs.
///
/// With the points in the order of a primitive root's powers (Rader's), the cosines and the sines each form a
/// Toeplitz matrix. Karatsuba's trick multiplies by one with three products of half the size.
class PrimeDft {
 public:
  /// Whether it beats Bluestein's method.
  static bool pays(int64_t prime, int64_t rows);
  PrimeDft(int64_t prime, int64_t rows);

  /// From complex pairs of shape (prime, rows) to `result`.
  void transform(const float* in);
  /// Pairs of shape (prime, stride), of which the first `rows` of each line count.
  float* result() { return tables_.result.data(); }
  int64_t stride() const { return tables_.stride; }

  struct Tables {
    int64_t prime, rows, stride;
    int64_t size;          ///< Of the matrices: half the prime, padded.
    int64_t leaf;          ///< The size at which they are no longer split.
    Array<int32_t> order;  ///< The powers of the root.
    Array<float> waves;    ///< The diagonals of each leaf, in order of use.
    Array<float> turns, work, result;
  };

 private:
  Tables tables_;
  Array<float> padded_;  ///< For an input that vectors would read beyond.
};

}  // namespace ringscan
