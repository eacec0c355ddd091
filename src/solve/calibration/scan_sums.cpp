#include "solve/calibration/scan_sums.hpp"

#include <numeric>

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

RINGSCAN_DISPATCHED PairSums sum_pair(const double* weights, const double* x, const double* y,
                                      int64_t count) {
  constexpr int kLanes = 8;
  std::array<double, kLanes> of_x{}, of_y{}, of_xx{}, of_xy{};
  const auto add = [&](int lane, int64_t i) {
    const double weighted = weights[i] * x[i];
    of_x[lane] += weighted;
    of_y[lane] += weights[i] * y[i];
    of_xx[lane] += weighted * x[i];
    of_xy[lane] += weighted * y[i];
  };
  int64_t i = 0;
  for (; i + kLanes <= count; i += kLanes) {
#pragma GCC unroll 1
    for (int lane = 0; lane < kLanes; ++lane) add(lane, i + lane);
  }
  const auto total = [](const auto& lanes) { return std::accumulate(lanes.begin(), lanes.end(), 0.0); };
  PairSums sums{total(of_x), total(of_y), total(of_xx), total(of_xy)};
  for (; i < count; ++i) {
    const double weighted = weights[i] * x[i];
    sums = {sums.x + weighted, sums.y + weights[i] * y[i], sums.xx + weighted * x[i],
            sums.xy + weighted * y[i]};
  }
  return sums;
}

}  // namespace

PairSums sums_of_pair(std::span<const double> weights, std::span<const double> x, std::span<const double> y,
                      Slab samples) {
  return sum_pair(&weights[samples.begin], &x[samples.begin], &y[samples.begin], samples.size());
}

SketchShares::SketchShares(double pixels, double samples, double detectors, double groups, double additive) {
  constexpr double kSamples = 1e6, kMostPixels = 25000;
  // Many detectors fill the sketch with fewer pixels.
  const double fewest_pixels = std::clamp(3e5 / detectors, 600.0, 3000.0);
  const double wanted =
      std::max({kSamples, 8000 * std::min(groups, 500.0), detectors * (2000 + 100 * additive)});
  of_pixels = std::min(1.0, std::clamp(wanted / samples, fewest_pixels / pixels, kMostPixels / pixels));
  // Each pixel takes up three samples, which must stay a small part of those in it.
  constexpr double kFewestInPixel = 330;
  of_their_samples =
      std::min(1.0, std::max(wanted, kFewestInPixel * of_pixels * pixels) / (of_pixels * samples));
}

}  // namespace ringscan
