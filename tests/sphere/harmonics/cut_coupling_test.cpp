#include "sphere/harmonics/cut_coupling.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <numeric>

#include "sphere/harmonics/dipole_fit.hpp"
#include "support/files.hpp"

namespace ringscan {
namespace {

// A cut with power at l = 0 and 1 alone moves power to the next multipoles by these squares of 3j symbols.
TEST(CutCoupling, FollowsTheSquaresOfWignersSymbols) {
  constexpr int kLmax = 20, kSource = 7;
  std::vector<double> cut(kLmax + 1, 0), line(kLmax + 1, 0);
  cut[0] = 2;
  cut[1] = 1.0 / 3;
  line[kSource] = 1;
  const CutCoupling coupling(test::world(), cut, true);
  const AutoSpectra seen = coupling.apply({line, line, std::vector<double>(kLmax + 1, 0)});
  const double l = kSource, turned = 4 / (l * (l + 1));
  for (int each = 2; each <= kLmax; ++each) {
    const double higher = std::max(each, kSource), scale = 3.0 * (2 * each + 1);
    const bool is_next = std::abs(each - kSource) == 1;
    const double stays = each == kSource ? 2.0 / 3 : 0;
    EXPECT_NEAR(seen[0][each], stays + (is_next ? higher / scale : 0), 1e-12) << each;
    EXPECT_NEAR(seen[1][each], stays + (is_next ? (higher - 4 / higher) / scale : 0), 1e-12) << each;
    EXPECT_NEAR(seen[2][each], each == kSource ? turned / 3 : 0, 1e-12) << each;
  }
  EXPECT_NEAR(coupling.mixing(kSource), turned / 3, 1e-12);
}

TEST(DipoleFit, FindsADipoleOnACapAndSurvivesOneRing) {
  const Comm comm = test::world();
  const Grid grid{GridKind::healpix, 8};
  const Slab pixels = comm.slab_of(grid.pixel_count());
  const Vec3 dipole{1, -2, 3};
  for (const bool is_ring : {false, true}) {
    std::vector<bool> observed;
    std::vector<float> map;
    for (auto p = static_cast<int32_t>(pixels.begin); p < pixels.end; ++p) {
      const Vec3 centre = grid.centre(p);
      observed.push_back(is_ring ? std::abs(centre.z - 0.5) < 1e-6 : centre.z > 0.6);
      map.push_back(observed.back() ? static_cast<float>(dot(dipole, centre)) : 0);
    }
    const double mean = comm.sum(std::accumulate(map.begin(), map.end(), 0.0)) /
                        comm.sum(static_cast<double>(std::count(observed.begin(), observed.end(), true)));
    for (std::size_t p = 0; p < map.size(); ++p) map[p] -= observed[p] ? static_cast<float>(mean) : 0;
    const Vec3 found = DipoleFit(comm, grid, pixels, observed).remove(map, 1);
    EXPECT_LT(norm(found - Vec3{1, -2, is_ring ? 0.0 : 3.0}), 1e-5);
    for (const float left : map) EXPECT_NEAR(left, 0, 1e-5);
  }
}

}  // namespace
}  // namespace ringscan
