#include "solve/pixels/crossing_mask.hpp"

#include <gtest/gtest.h>

#include <cmath>

namespace ringscan::test {
namespace {

template <class Keeps>
CrossingMask mask_of(Grid grid, Keeps keeps) {
  CrossingMask mask{grid, std::vector<std::uint64_t>((grid.pixel_count() + 63) / 64, 0)};
  for (int32_t p = 0; p < grid.pixel_count(); ++p) mask.words[p / 64] |= std::uint64_t{keeps(p)} << p % 64;
  return mask;
}

std::vector<int64_t> lost_pixels(const CrossingMask& mask, const Grid& crossings, Slab pixels) {
  const std::vector<bool> kept = mask.kept_pixels(crossings, pixels);
  EXPECT_EQ(std::ssize(kept), pixels.size());
  std::vector<int64_t> lost;
  for (int64_t p = 0; p < std::ssize(kept); ++p) {
    if (!kept[p]) lost.push_back(pixels.begin + p);
  }
  return lost;
}

TEST(CrossingMask, AnAlignedPixelIsLostWithAnyPartOfIt) {
  using Numbers = std::vector<int64_t>;
  // Three grids of each kind, each with half the pixel size of the last.
  for (const auto& [kind, coarse, own, fine] :
       {std::tuple{GridKind::healpix, 2, 4, 8}, std::tuple{GridKind::cube, 3, 4, 5}}) {
    const CrossingMask mask =
        mask_of({kind, own}, [](int32_t p) { return p != 5 && p != 63 && p != 64 && p != 130; });
    EXPECT_EQ(lost_pixels(mask, {kind, own}, {0, 192}), (Numbers{5, 63, 64, 130}));
    EXPECT_EQ(lost_pixels(mask, {kind, own}, {64, 130}), Numbers{64});
    EXPECT_EQ(lost_pixels(mask, {kind, own}, {7, 7}), Numbers{});
    EXPECT_EQ(lost_pixels(mask, {kind, coarse}, {1, 48}), (Numbers{1, 15, 16, 32}));
    EXPECT_EQ(lost_pixels(mask, {kind, fine}, {22, 257}), (Numbers{22, 23, 252, 253, 254, 255, 256}));
  }
}

TEST(CrossingMask, AGalacticBandLiesAboutTheGalacticPoleOnAnyGrid) {
  const Vec3 pole =
      unit_vector((90 - 29.811) * M_PI / 180, 180.023 * M_PI / 180);  // In ecliptic coordinates.
  const auto size_of = [](const Grid& grid) {
    return std::sqrt(4 * M_PI / static_cast<double>(grid.pixel_count()));
  };
  constexpr double kEdge = 0.4;
  for (const int nside : {16, 24, 64}) {
    const Grid own{GridKind::healpix, nside, Frame::galactic};
    const CrossingMask mask =
        mask_of(own, [&](int32_t p) { return std::abs(std::asin(own.centre(p).z)) > kEdge; });
    for (const Grid grid :
         {Grid{GridKind::healpix, 8}, Grid{GridKind::healpix, 32}, Grid{GridKind::cube, 5}}) {
      const std::vector<bool> kept = mask.kept_pixels(grid, {100, grid.pixel_count()});
      for (int32_t p = 100; p < grid.pixel_count(); ++p) {
        const double outside = std::abs(std::asin(dot(pole, grid.centre(p)))) - kEdge;
        if (outside > -size_of(own) && outside < size_of(own) + size_of(grid)) continue;
        ASSERT_EQ(kept[p - 100], outside > 0)
            << "Nside " << nside << ", level " << grid.level << ", pixel " << p;
      }
    }
  }
}

TEST(CrossingMask, ARotatedHoleTakesTheWholeOfACoarserPixel) {
  const Grid own{GridKind::healpix, 64, Frame::galactic}, coarse{GridKind::healpix, 2};
  // Away from the pixel's centre and its edges.
  const Vec3 hole =
      frame_rotation(Frame::ecliptic, Frame::galactic)(Grid{GridKind::healpix, 4}.centre(4 * 17 + 1));
  const CrossingMask mask = mask_of(own, [&](int32_t p) { return norm(own.centre(p) - hole) > 0.03; });
  EXPECT_EQ(lost_pixels(mask, coarse, {0, 48}), std::vector<int64_t>{17});
}

}  // namespace
}  // namespace ringscan::test
