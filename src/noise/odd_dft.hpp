#pragma once

#include "core/array.hpp"

namespace ringscan {

/// The first step of a backward FFT of `rows` x `factor` points, for an odd factor: the transforms of that
/// length as a product of matrices, and the turns that the second step needs. Up to some hundreds, its plain
/// multiplications take less time than a cleverer method's fewer ones.
class OddDft {
 public:
  static bool pays(int64_t factor, int64_t rows);
  OddDft(int64_t factor, int64_t rows);

  /// From complex pairs of shape (factor, rows) to `result`.
  void transform(const float* in);
  /// Pairs of shape (rows, stride), of which the first `factor` of each row count.
  float* result() { return result_.data(); }
  int64_t stride() const { return stride_; }

 private:
  int64_t factor_, rows_, stride_;
  Array<float> waves_, turns_, folded_, result_;
};

}  // namespace ringscan
