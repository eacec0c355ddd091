#include "solve/covariance/stretch_noise.hpp"

#include <bit>
#include <numeric>

#include "base/dispatch.hpp"
#include "solve/covariance/lane_kernels.hpp"

namespace ringscan {
namespace {

// A sample is interpolated from this many points of the grid. Point g lies at the sample (g - kPointsBefore)
// steps.
constexpr int kStencil = 6, kPointsBefore = kStencil / 2 - 1;
// Beyond so many steps, the interpolation errs by a few millionths of what the covariance changes in that
// lag.
constexpr int kNearSteps = 8;
// Covariances with this many later points are found at once, so the tables of lags have as many to spare.
constexpr int kPointsAtOnce = 3 * kMostLanes;

// Returns the covariance at the lags of the grid. Those beyond the segment serve only near pairs, and may be
// anything. A ripple at the Nyquist frequency would alias, so it is filtered out.
std::vector<double> covariance_on_grid(std::span<const double> covariance, int step) {
  if (step == 1) return {covariance.begin(), covariance.end()};
  const int64_t last = std::ssize(covariance) - 1;
  const auto at = [&](int64_t lag) { return covariance[std::min(std::abs(lag), last)]; };
  std::vector<double> coarse;
  for (int64_t lag = 0; std::ssize(coarse) < last / step + kStencil; lag += step)
    coarse.push_back((10 * at(lag) + 4 * (at(lag - 1) + at(lag + 1)) - at(lag - 2) - at(lag + 2)) / 16);
  return coarse;
}

std::vector<float> table_of_lags(std::span<const double> covariance, double less) {
  const int64_t middle = std::ssize(covariance) + kPointsAtOnce;
  std::vector<float> table(2 * middle + 1, 0);
  for (int64_t lag = 0; lag < std::ssize(covariance); ++lag)
    table[middle - lag] = table[middle + lag] = static_cast<float>(covariance[lag] - less);
  return table;
}

// Returns Lagrange's weights of the stencil's points, for each sample of a step.
std::vector<std::array<float, kStencil>> stencil_weights(int step) {
  std::vector<std::array<float, kStencil>> weights(step);
  for (int i = 0; i < step; ++i) {
    for (int g = 0; g < kStencil; ++g) {
      double above = 1, below = 1;
      for (int other = 0; other < kStencil; ++other) {
        if (other == g) continue;
        above *= i - (other - kPointsBefore) * step;
        below *= (g - other) * step;
      }
      weights[i][g] = static_cast<float>(above / below);
    }
  }
  return weights;
}

[[gnu::always_inline]] inline void add_shares(float factor, const Shares& shares, Shares& sum) {
#pragma omp simd
  for (std::size_t k = 0; k < sum.size(); ++k) sum[k] += factor * shares[k];
}

RINGSCAN_DISPATCHED StretchShares shares_of_grid(const StretchShares& of_samples, int step) {
  const std::vector weights = stencil_weights(step);
  StretchShares made{of_samples.sums, {}, {}};
  for (const auto [begin, end, first_share] : of_samples.points) {
    const auto first = static_cast<int32_t>(made.shares.size());
    const int32_t first_cell = begin / step, cells = (end - 1) / step + 1 - first_cell;
    made.points.push_back({first_cell, first_cell + cells + kStencil - 1, first});
    made.shares.resize(first + cells + kStencil - 1);
    for (int32_t cell = 0; cell < cells; ++cell) {
      const int32_t start = (first_cell + cell) * step;
      std::array<Shares, kStencil> sums{};
      for (int32_t i = std::max(begin, start); i < std::min(end, start + step); ++i) {
        for (int g = 0; g < kStencil; ++g)
          add_shares(weights[i - start][g], of_samples.shares[first_share + i - begin], sums[g]);
      }
      for (int g = 0; g < kStencil; ++g) add_shares(1, sums[g], made.shares[first + cell + g]);
    }
  }
  return made;
}

// Adds `sign` times the covariances of stretch s with the `others` to their `pairs`. `room` gets those of its
// sums with each of their points.
template <int Sums>
[[gnu::always_inline]] inline void add_pair_covariances(float sign, const StretchShares& matrix,
                                                        std::span<const float> by_lag, int64_t s, Slab others,
                                                        StretchNoise::Pair* pairs, Array<float>& room) {
  constexpr int kRows = kPointsAtOnce / kMostLanes;
  const StretchShares::Points own = matrix.points[s];
  const int64_t first = matrix.points[others.begin].begin, count = matrix.points[others.end - 1].end - first;
  const int64_t stride = count + kPointsAtOnce;
  if (std::ssize(room) < Sums * stride) room.resize(Sums * stride);
  for (int64_t done = 0; done < count; done += kPointsAtOnce) {
    std::array<std::array<WideRow, kRows>, Sums> sums{};
    for (int32_t j = own.begin; j < own.end; ++j) {
      const float* lags = &by_lag[by_lag.size() / 2] + first + done - j;
      const Shares& shares = matrix.shares[own.first_share + j - own.begin];
      for (int64_t r = 0; r < kRows; ++r) {
        // Signing the lags here keeps them in a register, where the compiler would load them for each sum.
        WideRow signed_lags;
#pragma omp simd
        for (int lane = 0; lane < kMostLanes; ++lane) signed_lags[lane] = sign * lags[r * kMostLanes + lane];
        for (int k = 0; k < Sums; ++k) add_row(shares[k], signed_lags.data(), sums[k][r].data());
      }
    }
    for (int k = 0; k < Sums; ++k) {
      for (int64_t r = 0; r < kRows; ++r)
        set_row(sums[k][r].data(), &room[k * stride + done + r * kMostLanes]);
    }
  }
  for (int64_t t = others.begin; t < others.end; ++t, ++pairs) {
    const auto [begin, end, first_share] = matrix.points[t];
    std::array<Shares, Sums> sums{};
    for (int32_t i = begin; i < end; ++i) {
      for (int k = 0; k < Sums; ++k)
        add_shares(room[k * stride + i - first], matrix.shares[first_share + i - begin], sums[k]);
    }
    for (int k = 0; k < Sums; ++k) {
      for (int l = 0; l < Sums; ++l) pairs->covariance[k][l] += (t == s ? 0.5F : 1.0F) * sums[k][l];
    }
  }
}

RINGSCAN_DISPATCHED void add_covariances(float sign, const StretchShares& matrix,
                                         std::span<const float> by_lag, int64_t s, Slab others,
                                         StretchNoise::Pair* pairs, Array<float>& room) {
  matrix.sums == 1 ? add_pair_covariances<1>(sign, matrix, by_lag, s, others, pairs, room)
                   : add_pair_covariances<3>(sign, matrix, by_lag, s, others, pairs, room);
}

}  // namespace

NoiseKernel::NoiseKernel(std::span<const double> covariance, int grid_step) : step(grid_step) {
  const int64_t length = std::ssize(covariance);
  std::vector<double> below(length), coarse = covariance_on_grid(covariance, step);
  std::partial_sum(covariance.begin(), covariance.end(), below.begin());
  for (int64_t i = 0; i < length; ++i)
    with_mean.push_back(
        static_cast<float>((below[i] + below[length - 1 - i] - covariance[0]) / static_cast<double>(length)));
  if (step > 1) {
    // A constant cancels from what the grid misses, and would only add rounding.
    by_lag = table_of_lags(covariance, covariance[0]);
    by_grid_lag = table_of_lags(coarse, covariance[0]);
  }
  gains = gains_of_lags(coarse);
}

// A step of about one stretch balances the filter against the near pairs.
int NoiseKernel::step_for(const Stretches& stretches) {
  constexpr int kLeastStep = 4;
  const auto step = static_cast<int>(
      std::bit_floor(static_cast<uint64_t>(5 * stretches.sample_count() / (4 * stretches.count()))));
  return step < kLeastStep ? 1 : step;
}

StretchNoise noise_between(const Stretches& stretches, const NoiseKernel& kernel) {
  const StretchShares& of_samples = stretches.of_samples;
  StretchNoise noise{{}, kernel.gains, of_samples.sums_of(kernel.with_mean), {}, {}};
  if (kernel.step == 1) return noise;
  noise.of_grid = shares_of_grid(of_samples, kernel.step);
  const int64_t count = stretches.count(), reach = int64_t{kNearSteps} * kernel.step;
  Array<float> room;
  for (int64_t s = 0, near_end = 0, round_begin = 0; s < count; ++s) {
    const StretchShares::Points own = of_samples.points[s];
    while (near_end < count && of_samples.points[near_end].begin < own.end + reach) ++near_end;
    while (round_begin < count &&
           of_samples.points[round_begin].end + reach <= own.begin + stretches.sample_count())
      ++round_begin;
    noise.pair_counts.push_back(0);
    for (const Slab others : {Slab{s, near_end}, Slab{std::max(near_end, round_begin), count}}) {
      if (others.empty()) continue;
      for (int64_t t = others.begin; t < others.end; ++t)
        noise.pairs.push_back({static_cast<int32_t>(t), {}});
      noise.pair_counts.back() += static_cast<int32_t>(others.size());
      StretchNoise::Pair* pairs = &noise.pairs.end()[-others.size()];
      add_covariances(1, of_samples, kernel.by_lag, s, others, pairs, room);
      add_covariances(-1, noise.of_grid, kernel.by_grid_lag, s, others, pairs, room);
    }
  }
  return noise;
}

void multiply_by_noise(const Stretches& stretches, const StretchNoise& noise, bool have_mean,
                       Batch<const float> x, WideBatch& y, BatchFilter& filter, WideBatch& grid) {
  const StretchShares& shares = noise.is_on_samples() ? stretches.of_samples : noise.of_grid;
  grid.assign(shares.points.back().end, 0);
  add_to_series(shares, x, grid);
  filter.apply(noise.gains, grid, grid);
  y.assign(x.rows, 0);
  add_to_sums(1, shares, grid, y);
  add_near_noise(noise, x, y);
  if (!have_mean) return;
  const Slab means{0, stretches.count()};
  subtract_weighted_lanes(noise.with_mean, lane_sums(x.part(means)), y);
  subtract_lanes(weighted_lane_sums(noise.with_mean, x), y.part(means));
}

}  // namespace ringscan
