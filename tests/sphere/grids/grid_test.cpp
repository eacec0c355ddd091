#include "sphere/grids/grid.hpp"

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include <algorithm>
#include <fstream>
#include <sstream>
#include <vector>

#include "base/random.hpp"
#include "base/units.hpp"
#include "sphere/grids/cube.hpp"
#include "support/files.hpp"

namespace ringscan {
namespace {

const std::vector<Grid> kGrids{
    {GridKind::healpix, 1}, {GridKind::healpix, 256}, {GridKind::healpix, kMaxNside},
    {GridKind::cube, 1},    {GridKind::cube, 9},      {GridKind::cube, kMaxCubeResolution}};

Vec3 at_degrees(double longitude, double latitude) {
  return unit_vector((90 - latitude) * kDegree, longitude * kDegree);
}

std::vector<std::int32_t> vector_pixels(const Grid& grid, const std::vector<Vec3>& directions) {
  std::vector<double> x, y, z;
  for (const Vec3 direction : directions) {
    x.push_back(direction.x);
    y.push_back(direction.y);
    z.push_back(direction.z);
  }
  std::vector<std::int32_t> pixels(directions.size());
  grid.pixels({x, y, z}, pixels);
  return pixels;
}

std::vector<std::vector<double>> read_rows(const std::string& name) {
  std::ifstream file(test::public_data(name));
  std::vector<std::vector<double>> rows;
  std::string line;
  std::getline(file, line);
  while (std::getline(file, line)) {
    std::replace(line.begin(), line.end(), ',', ' ');
    std::istringstream fields(line);
    rows.emplace_back();
    for (double value = 0; fields >> value;) rows.back().push_back(value);
  }
  return rows;
}

TEST(Grid, EveryInstructionSetMatchesThePlainTwin) {
  std::vector<Vec3> directions{{0, 0, 1}, {0, 0, -1}};
  for (int i = 0; i < 20001; ++i) {
    const double height = 2 * uniform_deviate({1}, i) - 1;
    const double colatitude = i % 10 == 0 ? 1e-3 * (height + 1) : std::acos(height);
    directions.push_back(unit_vector(colatitude, 2 * kPi * uniform_deviate({2}, i)));
  }
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    for (const Grid& grid : kGrids) {
      const std::vector<std::int32_t> pixels = vector_pixels(grid, directions);
      for (std::size_t i = 0; i < directions.size(); ++i) {
        ASSERT_EQ(pixels[i], grid.pixel(directions[i]))
            << hwy::TargetName(target) << " " << grid.level << " " << i;
      }
    }
  }
  hwy::SetSupportedTargetsForTest(0);
}

TEST(Grid, DirectionsOnEdgesAndCornersFallInAPixelThatTouchesThem) {
  std::vector<Vec3> directions;
  for (const double z :
       {0.0, 0.5, 2.0 / 3, std::nextafter(2.0 / 3, 1), std::sqrt(1.0 / 3), std::sqrt(0.5), 1.0}) {
    for (int octant = 0; octant <= 8; ++octant) {
      for (const double nudge : {-4e-16, -1e-17, 0.0, 4e-16}) {
        const double radius = std::sqrt(1 - z * z);
        const double longitude = octant * kPi / 4 + nudge;
        directions.push_back({radius * std::cos(longitude), radius * std::sin(longitude), z});
        directions.push_back({directions.back().x, directions.back().y, -z});
      }
    }
  }
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    for (const Grid& grid : kGrids) {
      const std::vector<std::int32_t> pixels = vector_pixels(grid, directions);
      for (std::size_t i = 0; i < directions.size(); ++i) {
        ASSERT_TRUE(pixels[i] >= 0 && pixels[i] < grid.pixel_count());
        ASSERT_LT(norm(grid.centre(pixels[i]) - directions[i]), 1.5 / grid.side()) << grid.level << " " << i;
      }
    }
  }
  hwy::SetSupportedTargetsForTest(0);
}

TEST(Grid, ACentreLiesInItsPixel) {
  for (const Grid& grid : kGrids) {
    for (std::int64_t pixel = 0; pixel < grid.pixel_count(); pixel += grid.pixel_count() / 5003 + 1) {
      ASSERT_EQ(grid.pixel(grid.centre(pixel)), pixel);
    }
  }
}

TEST(Grid, RenumberingKeepsFlags) {
  std::vector<std::int32_t> pixels{0, -1, 4, 47};
  ring_to_nested(2, pixels);
  EXPECT_EQ(pixels, (std::vector<std::int32_t>{3, -1, 2, 44}));
}

TEST(Cube, SolidAnglesAddUpToTheSphere) {
  double sum = 0;
  for (int cell = 0; cell < 64 * 64; ++cell)
    sum += 6 * cube::solid_angle(cube::centre_of(cell % 64, cell / 64, 64), 64);
  EXPECT_NEAR(sum / (4 * kPi), 1, 1e-4);
}

TEST(Cube, NumbersRunByFaceAndThenEastAndNorthInTurn) {
  const std::vector<Vec3> faces{{0, 0, 1}, {1, 0, 0}, {0, 1, 0}, {-1, 0, 0}, {0, -1, 0}, {0, 0, -1}};
  EXPECT_EQ(vector_pixels({GridKind::cube, 1}, faces), (std::vector<std::int32_t>{0, 1, 2, 3, 4, 5}));
  for (int face = 1; face <= 4; ++face) {
    const double middle = 90 * (face - 1);
    const std::vector<Vec3> quarters{at_degrees(middle - 20, -20), at_degrees(middle + 20, -20),
                                     at_degrees(middle - 20, 20), at_degrees(middle + 20, 20)};
    for (int k = 0; k < 4; ++k) {
      EXPECT_EQ((Grid{GridKind::cube, 2}.pixel(quarters[k])), 4 * face + k);
      EXPECT_EQ((Grid{GridKind::cube, 11}.pixel(quarters[k]) >> 18), 4 * face + k);
    }
  }
}

TEST(Cube, NumbersAndCentresAreThoseOfCobe) {
  const auto directions = read_rows("cobe/direction_to_pixel.csv");
  const auto centres = read_rows("cobe/pixel_centres.csv");
  if (directions.empty() || centres.empty()) GTEST_SKIP() << "the COBE reference tables are absent";
  for (const auto& row : directions) {
    int column = 2;
    for (const int resolution : {6, 9, 10, 11}) {
      const Grid grid{GridKind::cube, resolution};
      EXPECT_EQ(grid.pixel(at_degrees(row[0], row[1])), row[column]);
      EXPECT_EQ(vector_pixels(grid, {at_degrees(row[0], row[1])})[0], row[column++]);
    }
  }
  for (const auto& row : centres) {
    const Grid grid{GridKind::cube, static_cast<int>(row[0])};
    EXPECT_LT(norm(grid.centre(static_cast<int>(row[1])) - at_degrees(row[7], row[8])), 1e-10);
  }
}

TEST(Frame, LandmarksAreWhereCataloguesPutThem) {
  constexpr double kTolerance = 1e-4 * kDegree;
  const auto moved = [](Frame from, Frame to, double longitude, double latitude) {
    return frame_rotation(from, to)(at_degrees(longitude, latitude));
  };
  EXPECT_LT(norm(moved(Frame::galactic, Frame::equatorial, 0, 0) - at_degrees(266.4050, -28.9362)),
            kTolerance);
  EXPECT_LT(norm(moved(Frame::ecliptic, Frame::galactic, 0, 90) - at_degrees(96.3840, 29.8114)), kTolerance);
  EXPECT_LT(norm(moved(Frame::equatorial, Frame::ecliptic, 0, 90) - at_degrees(90, 66.5607)), kTolerance);
  const Vec3 there = moved(Frame::ecliptic, Frame::galactic, 12, 34);
  EXPECT_LT(norm(frame_rotation(Frame::galactic, Frame::ecliptic)(there) - at_degrees(12, 34)), 1e-15);
}

}  // namespace
}  // namespace ringscan
