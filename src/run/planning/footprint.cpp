#include "run/planning/footprint.hpp"

#include <algorithm>
#include <cmath>

#include <utility>
#include "solve/options.hpp"

namespace ringscan {
namespace {

constexpr int64_t kProbedRings = 12;
constexpr int64_t kMostProbedBaselines = 1024;

template <class T>
void keep_distinct(std::vector<T>& values) {
  std::ranges::sort(values);
  values.erase(std::unique(values.begin(), values.end()), values.end());
}

// Returns enough samples to fall several times in each pixel on a ring's way. More samples would find few
// more pixels.
int most_probed_samples(const Grid& grid) {
  return std::max(1 << 16, 16 * static_cast<int>(std::sqrt(grid.pixel_count())));
}

// Returns the pixel of each sample of a ring, for one detector after the other.
std::vector<int32_t> pixels_of_ring(const Mission& mission, int64_t ring) {
  const Timeline timeline = mission.timeline({ring, ring + 1});
  const auto pointing = mission.pointing(timeline);
  std::vector<int32_t> pixels(timeline.sample_count());
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    pointing->turn_to(k, timeline.grid.frame);
    timeline.grid.pixels(pointing->directions(), std::span(pixels).subspan(timeline.samples_of(k).begin,
                                                                           timeline.samples_of(k).size()));
  }
  return pixels;
}

double distinct_pixels(const Mission& mission, Slab rings) {
  std::vector<int32_t> pixels;
  for (int64_t ring = rings.begin; ring < rings.end; ++ring)
    std::ranges::unique_copy(pixels_of_ring(mission, ring), std::back_inserter(pixels));
  keep_distinct(pixels);
  return static_cast<double>(pixels.size());
}

// Returns the share of pairs of baselines that cross. Each cell is (pixel << 32 | baseline), and they are
// sorted. Pairs within one ring are left out, because they say nothing of the other pairs.
double crossing_share(const std::vector<int64_t>& cells, int64_t rings, int64_t per_ring) {
  if (rings == 1) return 1;
  // Where there are many baselines, a few stand for the rest.
  const int64_t count = rings * per_ring;
  const int64_t stride = (count - 1) / kMostProbedBaselines + 1;
  const int64_t probed = (count - 1) / stride + 1;
  std::vector<bool> crossed(probed * count);
  for (const int64_t cell : cells) {
    const auto a = static_cast<int32_t>(cell);
    if (a % stride != 0) continue;
    for (auto other = std::ranges::lower_bound(cells, cell - a);
         other != cells.end() && *other >> 32 == cell >> 32; ++other) {
      const auto b = static_cast<int32_t>(*other);
      if (a / per_ring != b / per_ring) crossed[a / stride * count + b] = true;
    }
  }
  return static_cast<double>(std::count(crossed.begin(), crossed.end(), true)) /
         static_cast<double>(probed * (count - per_ring));
}

}  // namespace

double Footprint::touched(double rings) const {
  return std::min(pixels, pixels_in_ring + pixels_per_step * std::max(0.0, rings - 1));
}

Footprint estimate_footprint(Mission mission, const Grid& grid) {
  const int64_t all_detectors = std::ssize(mission.detectors);
  const int64_t all_baselines = std::exchange(mission.baselines_per_ring, 1);
  mission.grids.grid = grid;
  // Two detectors stand for the rest, which cross the same sky a little earlier or later.
  if (mission.detectors.size() > 2) mission.detectors = {mission.detectors.front(), mission.detectors.back()};
  // The last piece of a continuous scan may be short, and is not probed.
  const double whole_rings = static_cast<double>(mission.scan.sample_count()) / mission.scan.samples_per_ring;
  const auto rings = static_cast<int64_t>(whole_rings);
  if (!mission.scan.continuous())
    mission.scan.samples_per_ring = std::min(mission.scan.samples_per_ring, most_probed_samples(grid));
  const int64_t length = mission.scan.samples_per_ring;
  const int64_t baselines = std::min<int64_t>(all_baselines, length);
  const int64_t per_ring = baselines * std::ssize(mission.detectors);
  const int64_t probed = std::min(rings, kProbedRings);

  std::vector<int64_t> cells;
  for (int64_t k = 0; k < probed; ++k) {
    // The probes are unevenly spaced, so that they do not fall in step with an oscillation or with half a
    // year.
    const Slab choices = even_slab(rings, k, probed);
    const int64_t ring =
        choices.begin + static_cast<int64_t>(std::fmod(0.618034 * k * k, 1) * choices.size());
    const std::vector<int32_t> pixels = pixels_of_ring(mission, ring);
    for (int64_t s = 0; s < std::ssize(pixels); ++s) {
      const int64_t cell = int64_t{pixels[s]} << 32 | (k * per_ring + s * baselines / length);
      if (cells.empty() || cells.back() != cell) cells.push_back(cell);
    }
  }
  keep_distinct(cells);

  Footprint footprint;
  footprint.pixels = static_cast<double>(grid.pixel_count());
  // Each baseline that the probes had no room for cuts one cell in two.
  const double cells_in_ring = static_cast<double>(cells.size()) / probed / std::ssize(mission.detectors) +
                               static_cast<double>(all_baselines - baselines);
  footprint.cells = cells_in_ring * whole_rings * all_detectors;
  const bool formable = rings * baselines * all_detectors <= kMostFormedUnknowns;
  footprint.matrix_fill =
      formable ? std::min(1.0, crossing_share(cells, probed, per_ring) + 1.0 / (rings * baselines)) : 0;
  footprint.pixels_in_ring = distinct_pixels(mission, {0, 1});
  footprint.pixels_per_step =
      (distinct_pixels(mission, {0, probed}) - footprint.pixels_in_ring) / std::max<int64_t>(1, probed - 1);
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
