#include "solve/covariance/wide_batch.hpp"

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

using FloatLanes = std::array<float, kMostLanes>;

// Calls `work(row, lane, place among the values)`. Lanes must not depend on each other.
template <class Work>
[[gnu::always_inline]] inline void for_each_value(Slab rows, Work work) {
  for (int64_t row = rows.begin; row < rows.end; ++row) {
#pragma omp simd
    for (int lane = 0; lane < kMostLanes; ++lane) work(row, lane, row * kMostLanes + lane);
  }
}

PerLane as_doubles(const FloatLanes& values) {
  PerLane result;
  std::ranges::copy(values, result.begin());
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

RINGSCAN_DISPATCHED void weigh_lanes(const PerLane& factors, Batch<const float> x, Batch<float> y) {
  FloatLanes rounded;
  std::ranges::transform(factors, rounded.begin(), [](double each) { return static_cast<float>(each); });
  for_each_value({0, y.rows},
                 [=](int64_t, int lane, int64_t i) { y.values[i] = rounded[lane] * x.values[i]; });
}

RINGSCAN_DISPATCHED PerLane lane_sums(Batch<const float> x) {
  FloatLanes sums{};
  for_each_value({0, x.rows}, [&](int64_t, int lane, int64_t i) { sums[lane] += x.values[i]; });
  return as_doubles(sums);
}

RINGSCAN_DISPATCHED PerLane weighted_lane_sums(std::span<const float> weights, Batch<const float> x) {
  FloatLanes sums{};
  for_each_value({0, x.rows},
                 [&](int64_t row, int lane, int64_t i) { sums[lane] += weights[row] * x.values[i]; });
  return as_doubles(sums);
}

RINGSCAN_DISPATCHED void subtract_lane_means(Batch<float> x) {
  FloatLanes means;
  std::ranges::transform(lane_sums(x), means.begin(),
                         [&](double sum) { return static_cast<float>(sum / static_cast<double>(x.rows)); });
  for_each_value({0, x.rows}, [=](int64_t, int lane, int64_t i) { x.values[i] -= means[lane]; });
}

RINGSCAN_DISPATCHED void sum_runs_of_rows(std::span<const int32_t> lengths, Batch<const float> x,
                                          Batch<float> sums) {
  for (int64_t run = 0, first = 0; run < sums.rows; first += lengths[run++]) {
    FloatLanes sum{};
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
