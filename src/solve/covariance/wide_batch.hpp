#pragma once

#include <algorithm>

#include "solve/algebra/batch.hpp"

// The covariance follows `kMostLanes` rows of its matrices at once, each as a series of samples in one lane.
// The functions here take only batches of that width, so that each step on a row is one vector operation.
namespace ringscan {

/// A batch of `kMostLanes` lanes that owns its values, and keeps its memory when it shrinks.
class WideBatch : public Batch<float> {
 public:
  WideBatch() : Batch(nullptr, 0, kMostLanes) {}
  WideBatch(WideBatch&&) = default;

  /// Sets the number of rows, and leaves their values undefined.
  void resize(int64_t row_count) {
    storage_.resize(row_count * width);
    values = storage_.data();
    rows = row_count;
  }
  void assign(int64_t row_count, float value) {
    resize(row_count);
    std::ranges::fill(storage_, value);
  }
  void assign(Batch<const float> other) {
    resize(other.rows);
    std::ranges::copy(other.flat(), values);
  }

 private:
  Array<float> storage_;
};

/// One row of such a batch. In a `RINGSCAN_DISPATCHED` function it can live in a vector register.
using WideRow = std::array<float, kMostLanes>;

template <class Real>
[[gnu::always_inline]] inline Real* wide_row(Batch<Real> batch, int64_t row) {
  return batch.values + row * kMostLanes;
}
[[gnu::always_inline]] inline void set_row(const float* x, float* y) {
#pragma omp simd
  for (int lane = 0; lane < kMostLanes; ++lane) y[lane] = x[lane];
}
/// Adds `factor` times the row x to the row y.
[[gnu::always_inline]] inline void add_row(float factor, const float* x, float* y) {
#pragma omp simd
  for (int lane = 0; lane < kMostLanes; ++lane) y[lane] += factor * x[lane];
}

/// Adds `factor` times x to y.
void add_multiple(float factor, Batch<const float> x, Batch<float> y);
/// Sets each row of y to that of x times its weight. The two may be the same batch.
void weigh_rows(std::span<const float> weights, Batch<const float> x, Batch<float> y);
/// Adds to each row of y that of x times its weight, and times `factor`.
void add_weighted_rows(float factor, std::span<const float> weights, Batch<const float> x, Batch<float> y);

PerLane lane_sums(Batch<const float> x);
/// Sums each lane over the rows that have weights, each times its weight.
PerLane weighted_lane_sums(std::span<const float> weights, Batch<const float> x);
/// Takes `values` from each row of y.
void subtract_lanes(const PerLane& values, Batch<float> y);
/// Takes from each row of y its weight times `values`.
void subtract_weighted_lanes(std::span<const float> weights, const PerLane& values, Batch<float> y);
void subtract_lane_means(Batch<float> x);

/// Sets each row of `sums` to the sum over the next run of x's rows, whose `lengths` are given.
void sum_runs_of_rows(std::span<const int32_t> lengths, Batch<const float> x, Batch<float> sums);
/// Fills each run of y's rows, whose `lengths` are given, with the next row of `values`.
void fill_runs_of_rows(std::span<const int32_t> lengths, Batch<const float> values, Batch<float> y);

}  // namespace ringscan
