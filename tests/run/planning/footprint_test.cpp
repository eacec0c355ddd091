#include "run/planning/footprint.hpp"

#include <gtest/gtest.h>

#include <set>

#include "run/settings/options.hpp"
#include "support/command_line.hpp"
#include "support/plain_pointing.hpp"

namespace ringscan {
namespace {

/// The pixels of each baseline, found sample by sample.
std::vector<std::set<int32_t>> baseline_pixels(const Mission& mission) {
  std::vector<std::set<int32_t>> baselines;
  const int length = mission.scan.samples_per_ring;
  for (int ring = 0; ring < mission.scan.rings; ++ring) {
    for (const Detector& detector : mission.detectors) {
      for (int s = 0; s < length; ++s) {
        if (s % (length / mission.baselines_per_ring) == 0) baselines.emplace_back();
        const Grid& grid = mission.grids.grid;
        baselines.back().insert(grid.pixel(
            point_plain(mission.scan, detector.beam, ring, 2 * kPi * s / length, grid.frame).direction));
      }
    }
  }
  return baselines;
}

double cells_of(std::span<const std::set<int32_t>> baselines) {
  std::size_t cells = 0;
  for (const auto& pixels : baselines) cells += pixels.size();
  return static_cast<double>(cells);
}

double pixels_of(std::span<const std::set<int32_t>> baselines) {
  std::set<int32_t> all;
  for (const auto& pixels : baselines) all.insert(pixels.begin(), pixels.end());
  return static_cast<double>(all.size());
}

Mission small_mission(const std::string& keys) {
  return mission_of(test::resolve("run --map.nside 16 --scan.samples_per_ring 400 " + keys));
}

TEST(Footprints, AShortScanIsCountedExactly) {
  const Mission mission =
      small_mission("--scan.rings 12 --scan.step_arcmin 200 --destripe.baselines_per_ring 8");
  const auto baselines = baseline_pixels(mission);
  const Footprint footprint = estimate_footprint(mission, mission.grids.grid);
  EXPECT_EQ(footprint.pixels, 3072);
  EXPECT_DOUBLE_EQ(footprint.cells, cells_of(baselines));
  EXPECT_EQ(footprint.touched(1), pixels_of(std::span(baselines).first(8)));
  EXPECT_DOUBLE_EQ(footprint.touched(12), pixels_of(baselines));
  EXPECT_EQ(footprint.touched(1e6), 3072);

  // The fill is the share of crossing pairs from different rings, and the diagonal.
  double crossing = 0;
  for (int a = 0; a < 96; ++a) {
    for (int b = 0; b < 96; ++b) {
      if (a / 8 != b / 8 && std::ranges::find_first_of(baselines[a], baselines[b]) != baselines[a].end())
        ++crossing;
    }
  }
  EXPECT_NEAR(footprint.matrix_fill, crossing / (96 * 88) + 1.0 / 96, 1e-14);
}

TEST(Footprints, AFewRingsAndDetectorsStandForALongScan) {
  Mission mission = small_mission("--scan.rings 150 --scan.step_arcmin 144 --scan.law precession");
  mission.detectors.resize(3, mission.detectors.front());
  mission.detectors[1].beam.phi_deg = 160;
  mission.detectors[2].beam.phi_deg = -70;
  EXPECT_NEAR(estimate_footprint(mission, mission.grids.grid).cells / cells_of(baseline_pixels(mission)), 1,
              0.03);
}

TEST(Footprints, APartOfAFileIsScaledUpWithoutItsFlaggedSamples) {
  Samples part;
  part.add_segment({}, 8, 2);
  const std::vector<int32_t> pixels{5, 7, 5, -1, 7, 8, 9, 9};
  const Footprint footprint = extrapolate_footprint(part, pixels, {GridKind::healpix, 1}, 10);
  EXPECT_EQ(footprint.cells, 10 * (2 + 3));
  EXPECT_EQ(footprint.touched(2), 8);
  EXPECT_EQ(footprint.touched(10), 12);
}

}  // namespace
}  // namespace ringscan
