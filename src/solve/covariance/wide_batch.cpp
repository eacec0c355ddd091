#include "solve/covariance/wide_batch.hpp"

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

// Calls `work(row, lane, place among the values)`. Lanes must not depend on each other.
template <class Work>
[[gnu::always_inline]] inline void for_each_value(Slab rows, Work work) {
  for (int64_t row = rows.begin; row < rows.end; ++row) {
#pragma omp simd
    for (int lane = 0; lane < kMostLanes; ++lane) work(row, lane, row * kMostLanes + lane);
  }
}

PerLane as_doubles(const WideRow& values) {
  PerLane result;
  std::ranges::copy(values, result.begin());
  return result;
}

WideRow as_floats(const PerLane& values) {
  WideRow result;
  std::ranges::transform(values, result.begin(), [](double each) { return static_cast<float>(each); });
  return result;
}

}  // namespace

RINGSCAN_DISPATCHED void add_multiple(float factor, Batch<const float> x, Batch<float> y) {
  for_each_value({0, y.rows}, [=](int64_t, int, int64_t i) { y.values[i] += factor * x.values[i]; });
}

RINGSCAN_DISPATCHED void weigh_rows(std::span<const float> weights, Batch<const float> x, Batch<float> y) {
  for_each_value({0, y.rows}, [=](int64_t row, int, int64_t i) { y.values[i] = weights[row] * x.values[i]; });
}

RINGSCAN_DISPATCHED void add_weighted_rows(float factor, std::span<const float> weights, Batch<const float> x,
                                           Batch<float> y) {
  for_each_value({0, y.rows},
                 [=](int64_t row, int, int64_t i) { y.values[i] += factor * weights[row] * x.values[i]; });
}

RINGSCAN_DISPATCHED PerLane lane_sums(Batch<const float> x) {
  WideRow sums{};
  for_each_value({0, x.rows}, [&](int64_t, int lane, int64_t i) { sums[lane] += x.values[i]; });
  return as_doubles(sums);
}

RINGSCAN_DISPATCHED PerLane weighted_lane_sums(std::span<const float> weights, Batch<const float> x) {
  WideRow sums{};
  for_each_value({0, std::ssize(weights)},
                 [&](int64_t row, int lane, int64_t i) { sums[lane] += weights[row] * x.values[i]; });
  return as_doubles(sums);
}

RINGSCAN_DISPATCHED void subtract_lanes(const PerLane& values, Batch<float> y) {
  const WideRow rounded = as_floats(values);
  for (int64_t row = 0; row < y.rows; ++row) add_row(-1, rounded.data(), wide_row(y, row));
}

RINGSCAN_DISPATCHED void subtract_weighted_lanes(std::span<const float> weights, const PerLane& values,
                                                 Batch<float> y) {
  const WideRow rounded = as_floats(values);
  for (int64_t row = 0; row < y.rows; ++row) add_row(-weights[row], rounded.data(), wide_row(y, row));
}

void subtract_lane_means(Batch<float> x) {
  PerLane means = lane_sums(x);
  for (double& each : means) each /= static_cast<double>(x.rows);
  subtract_lanes(means, x);
}

RINGSCAN_DISPATCHED void sum_runs_of_rows(std::span<const int32_t> lengths, Batch<const float> x,
                                          Batch<float> sums) {
  for (int64_t run = 0, first = 0; run < sums.rows; first += lengths[run++]) {
    WideRow sum{};
    for_each_value({first, first + lengths[run]},
                   [&](int64_t, int lane, int64_t i) { sum[lane] += x.values[i]; });
    std::ranges::copy(sum, &sums(run, 0));
  }
}

RINGSCAN_DISPATCHED void fill_runs_of_rows(std::span<const int32_t> lengths, Batch<const float> values,
                                           Batch<float> y) {
  for (int64_t run = 0, first = 0; run < values.rows; first += lengths[run++]) {
    const float* own = &values(run, 0);
    for_each_value({first, first + lengths[run]},
                   [=](int64_t, int lane, int64_t i) { y.values[i] = own[lane]; });
  }
}

}  // namespace ringscan
