#include "analyse/noise_fit/trial_grid.hpp"

#include <array>
#include <cmath>

#include "base/mpi/exchange.hpp"

namespace ringscan {
namespace {

struct Spread {
  double mean = 0;
  double variance = 0;
};

Spread spread_of(const std::array<double, 4>& values) {
  Spread spread;
  for (const double value : values) spread.mean += value / 4;
  for (const double value : values) spread.variance += (value - spread.mean) * (value - spread.mean) / 3;
  return spread;
}

}  // namespace

double sky_variance_in_pixels(const Comm& comm, const SkyMap& map, const Grid& grid) {
  const Slab blocks = comm.slab_of(grid.pixel_count() / 16);
  const int64_t children = map.grid.pixel_count() / grid.pixel_count();
  const Array<double> values =
      sum_into_slabs<double>(comm, map.values, map.pixels,
                             {16 * children * blocks.begin, 16 * children * blocks.end}, map.components);
  // This is NaN if none of the pixel's children has a value.
  const auto intensity = [&](int64_t pixel) {
    double sum = 0, seen = 0;
    for (int64_t child = children * pixel; child < children * (pixel + 1); ++child) {
      if (std::isnan(values[child * map.components])) continue;
      sum += values[child * map.components];
      ++seen;
    }
    return sum / seen;
  };
  double among_pixels = 0, among_parents = 0, count = 0;
  for (int64_t block = 0; block < blocks.size(); ++block) {
    std::array<double, 4> parents{};
    double within_parents = 0;
    for (int parent = 0; parent < 4; ++parent) {
      std::array<double, 4> pixels{};
      for (int k = 0; k < 4; ++k) pixels[k] = intensity(16 * block + int64_t{4} * parent + k);
      const Spread spread = spread_of(pixels);
      parents[parent] = spread.mean;
      within_parents += spread.variance / 4;
    }
    if (std::isnan(within_parents)) continue;
    among_pixels += within_parents;
    among_parents += spread_of(parents).variance;
    ++count;
  }
  // At twice the scale, white noise has a quarter of the variance. The sky is taken to have twice as much
  // there. As much again is allowed for within a pixel, since a beam may be far narrower than it.
  const double sky = (comm.sum(among_parents) - comm.sum(among_pixels) / 4) / (2 - 0.25);
  return std::max(0.0, sky / std::max(1.0, comm.sum(count)));
}

Grid finest_filled_grid(Grid grid, double hits, double fewest_hits,
                        const std::function<bool(const Grid&)>& accepts) {
  const int finest = grid.kind == GridKind::healpix ? kMaxNside : kMaxCubeResolution;
  while ((hits /= 4) >= fewest_hits && grid.level < finest && accepts(grid.finer())) grid = grid.finer();
  return grid;
}

}  // namespace ringscan
