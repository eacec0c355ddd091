#pragma once

#include "core/array.hpp"

namespace ringscan {

/// The first step of a backward FFT of `rows` x `prime` points: the transforms of the prime length as a
/// product of matrices, and the turns that the second step needs. Up to primes of some hundreds, its plain
/// multiplications take less time than a cleverer method's fewer ones.
class PrimeDft {
 public:
  static bool pays(int64_t prime, int64_t rows);
  PrimeDft(int64_t prime, int64_t rows);

  /// From complex pairs of shape (prime, rows) to `result`.
  void transform(const float* in);
  /// Pairs of shape (rows, stride), of which the first `prime` of each row count.
  float* result() { return result_.data(); }
  int64_t stride() const { return stride_; }

 private:
  int64_t prime_, rows_, stride_;
  Array<float> waves_, turns_, folded_, result_;
};

}  // namespace ringscan
