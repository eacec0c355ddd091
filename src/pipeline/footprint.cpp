#include "pipeline/footprint.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "mapping/solver.hpp"

#include "simulation/pointing.hpp"

namespace ringscan {
namespace {

constexpr int64_t kProbedRings = 12;

template <class T>
void keep_distinct(std::vector<T>& values) {
  std::ranges::sort(values);
  values.erase(std::unique(values.begin(), values.end()), values.end());
}

double distinct_pixels(const Settings& settings, Slab rings) {
  const Samples samples = point_rings(settings, rings);
  std::vector<int32_t> pixels(samples.pixel.begin(), samples.pixel.end());
  keep_distinct(pixels);
  return static_cast<double>(pixels.size());
}

// Cells are (pixel << 32 | baseline), sorted. Two baselines of one ring say nothing of the other pairs.
double crossing_share(const std::vector<int64_t>& cells, int64_t rings, int64_t per_ring) {
  if (rings == 1) return 1;
  std::set<std::pair<int32_t, int32_t>> crossed;
  for (std::size_t i = 0; i < cells.size(); ++i) {
    for (std::size_t j = i + 1; j < cells.size() && cells[j] >> 32 == cells[i] >> 32; ++j) {
      const auto a = static_cast<int32_t>(cells[i]), b = static_cast<int32_t>(cells[j]);
      if (a / per_ring != b / per_ring) crossed.emplace(a, b);
    }
  }
  return 2.0 * static_cast<double>(crossed.size()) /
         static_cast<double>(rings * (rings - 1) * per_ring * per_ring);
}

}  // namespace

double Footprint::touched(double rings) const {
  return std::min(pixels, pixels_in_ring + pixels_per_step * std::max(0.0, rings - 1));
}

Footprint estimate_footprint(const Settings& full_settings, const Grid& grid) {
  Settings settings = full_settings;
  settings.map.grid = grid;
  settings.map.polarised = false;
  settings.destripe.crossing_level = 0;
  // Two detectors stand for the rest, which cross the same sky a little earlier or later.
  if (settings.detectors.size() > 2)
    settings.detectors = {settings.detectors.front(), settings.detectors.back()};
  const int64_t rings = settings.scan.rings;
  const int64_t length = settings.scan.samples_per_ring;
  const int64_t baselines = settings.destripe.baselines_per_ring;
  const int64_t per_ring = baselines * std::ssize(settings.detectors);
  const int64_t probed = std::min(rings, kProbedRings);

  std::vector<int64_t> cells;
  for (int64_t k = 0; k < probed; ++k) {
    // Unevenly spaced, so that the probes do not fall in step with an oscillation or with half a year.
    const Slab choices = even_slab(rings, k, probed);
    const int64_t ring =
        choices.begin + static_cast<int64_t>(std::fmod(0.618034 * k * k, 1) * choices.size());
    const Samples samples = point_rings(settings, {ring, ring + 1});
    for (int64_t s = 0; s < std::ssize(samples.pixel); ++s) {
      const int64_t cell = int64_t{samples.pixel[s]} << 32 | (k * per_ring + s * baselines / length);
      if (cells.empty() || cells.back() != cell) cells.push_back(cell);
    }
  }
  keep_distinct(cells);

  Footprint footprint;
  footprint.pixels = static_cast<double>(grid.pixel_count());
  footprint.cells = static_cast<double>(cells.size()) / probed * rings * std::ssize(full_settings.detectors) /
                    std::ssize(settings.detectors);
  const bool formable = rings * baselines * std::ssize(full_settings.detectors) <= kMaxFormedBaselines;
  footprint.matrix_fill =
      formable ? std::min(1.0, crossing_share(cells, probed, per_ring) + 1.0 / (rings * baselines)) : 0;
  footprint.pixels_in_ring = distinct_pixels(settings, {0, 1});
  footprint.pixels_per_step =
      (distinct_pixels(settings, {0, probed}) - footprint.pixels_in_ring) / std::max<int64_t>(1, probed - 1);
  return footprint;
}

Footprint extrapolate_footprint(const Samples& part, std::span<const int32_t> pixels, const Grid& grid,
                                double parts) {
  std::vector<int32_t> touched, own;
  for (int64_t b = 0; b < part.baseline_count(); ++b) {
    own.assign(pixels.begin() + part.baseline_start[b], pixels.begin() + part.baseline_start[b + 1]);
    keep_distinct(own);
    touched.insert(touched.end(), std::ranges::lower_bound(own, 0), own.end());
  }
  const double cells = parts * static_cast<double>(touched.size());
  keep_distinct(touched);
  const auto in_part = static_cast<double>(touched.size());
  return {static_cast<double>(grid.pixel_count()), cells, 1, in_part, in_part};
}

}  // namespace ringscan
