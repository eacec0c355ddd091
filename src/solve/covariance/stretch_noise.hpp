#pragma once

#include "solve/covariance/batch_filter.hpp"
#include "solve/covariance/stretches.hpp"

namespace ringscan {

/// A stationary covariance within a segment, whose mean has no variance, in the forms that `StretchNoise`
/// needs.
struct NoiseKernel {
  /// `covariance` is given at each lag of the segment, and the grid has a point every `grid_step` samples.
  NoiseKernel(std::span<const double> covariance, int grid_step);

  /// The step that suits these stretches. A step of 1 makes the samples the grid.
  static int step_for(const Stretches& stretches);
  std::size_t bytes() const {
    return gains.bytes() + sizeof(float) * (with_mean.size() + by_lag.size() + by_grid_lag.size());
  }

  int step;
  FilterGains gains;             ///< These multiply the grid's points by their covariance.
  std::vector<float> with_mean;  ///< This is each sample's covariance with the mean of all.
  /// The covariance of samples and of the grid's points, less that at lag 0, which lies in the middle.
  std::vector<float> by_lag, by_grid_lag;
};

/// The covariance of correlated noise between the sums of a segment's stretches. It is smooth in time but
/// near the lags 0 and, on a ring, one turn. So it is interpolated from a coarse grid, where it is a filter,
/// and stretches that are near each other get what that misses.
struct StretchNoise {
  struct Pair {
    int32_t other;
    /// Element [k][l] is for the sum k of the earlier stretch and l of the other, and halved if they are one.
    std::array<std::array<float, 3>, 3> covariance;
  };
  StretchShares of_grid;  ///< It has no points if the samples are the grid.
  FilterGains gains;
  std::vector<float> with_mean;
  std::vector<Pair> pairs;
  std::vector<int32_t> pair_counts;  ///< Each stretch in turn is the earlier one of so many `pairs`.

  bool is_on_samples() const { return of_grid.points.empty(); }
  auto parts() { return std::tie(of_grid, gains, with_mean, pairs, pair_counts); }
};

StretchNoise noise_between(const Stretches& stretches, const NoiseKernel& kernel);

/// Sets y to the covariance times x, which has a weight for each sum. If the samples' weights that x stands
/// for may `have_mean`, the covariance is that of the noise less its mean. `grid` is working space.
void multiply_by_noise(const Stretches& stretches, const StretchNoise& noise, bool have_mean,
                       Batch<const float> x, WideBatch& y, BatchFilter& filter, WideBatch& grid);

}  // namespace ringscan
