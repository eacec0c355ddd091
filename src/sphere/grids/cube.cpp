#include "sphere/grids/cube.hpp"

#include <algorithm>
#include <array>

namespace ringscan::cube {
namespace {

struct FaceAxes {
  Vec3 centre;
  Vec3 a;
  Vec3 b;
};

constexpr std::array<FaceAxes, 6> kFaces{{{{0, 0, 1}, {0, 1, 0}, {-1, 0, 0}},
                                          {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}},
                                          {{0, 1, 0}, {-1, 0, 0}, {0, 0, 1}},
                                          {{-1, 0, 0}, {0, -1, 0}, {0, 0, 1}},
                                          {{0, -1, 0}, {1, 0, 0}, {0, 0, 1}},
                                          {{0, 0, -1}, {0, 1, 0}, {1, 0, 0}}}};

// Returns the equal-area x of the gnomonic point (a, b). Swapping the arguments gives y.
double equal_area(double a, double b) {
  const double aa = a * a;
  const double bb = b * b;
  const double c = kC00 + kC10 * aa + kC01 * bb + kC11 * aa * bb + kC20 * aa * aa + kC02 * bb * bb;
  const double across = bb * (kGamma + (kM - kGamma) * aa + (1 - bb) * c);
  const double along = aa * (kOmega - (1 - aa) * (kD0 + kD1 * aa));
  return a * (kGammaStar + (1 - kGammaStar) * aa + (1 - aa) * (across + along));
}

// The equal-area coordinates of a point, with their derivatives by the gnomonic a and b.
struct Projection {
  double x, y, x_a, x_b, y_a, y_b;

  explicit Projection(FacePoint point) : x(equal_area(point.a, point.b)), y(equal_area(point.b, point.a)) {
    constexpr double kStep = 1e-8;
    x_a = (equal_area(point.a + kStep, point.b) - x) / kStep;
    x_b = (equal_area(point.a, point.b + kStep) - x) / kStep;
    y_a = (equal_area(point.b, point.a + kStep) - y) / kStep;
    y_b = (equal_area(point.b + kStep, point.a) - y) / kStep;
  }

  double determinant() const { return x_a * y_b - x_b * y_a; }
};

std::uint32_t to_even_bits(std::uint32_t bits) {
  bits = (bits | bits << 8) & 0x00FF00FF;
  bits = (bits | bits << 4) & 0x0F0F0F0F;
  bits = (bits | bits << 2) & 0x33333333;
  return (bits | bits << 1) & 0x55555555;
}

int from_even_bits(std::uint32_t bits) {
  bits &= 0x55555555;
  bits = (bits | bits >> 1) & 0x33333333;
  bits = (bits | bits >> 2) & 0x0F0F0F0F;
  bits = (bits | bits >> 4) & 0x00FF00FF;
  return static_cast<int>((bits | bits >> 8) & 0xFFFF);
}

}  // namespace

std::int32_t number_of(Cell cell, std::int64_t side) {
  return static_cast<std::int32_t>(cell.face * side * side +
                                   (to_even_bits(cell.column) | to_even_bits(cell.row) << 1));
}

Cell cell_of(std::int32_t pixel, std::int64_t side) {
  const auto per_face = static_cast<std::int32_t>(side * side);
  const auto within = static_cast<std::uint32_t>(pixel % per_face);
  return {pixel / per_face, from_even_bits(within), from_even_bits(within >> 1)};
}

Cell cell_of(Vec3 direction, std::int64_t side) {
  int face = 0;
  for (const int other : {5, 2, 4, 1, 3}) {  // A tie goes to Z, then Y.
    if (dot(direction, kFaces[other].centre) > dot(direction, kFaces[face].centre)) face = other;
  }
  const double height = dot(direction, kFaces[face].centre);
  const double a = dot(direction, kFaces[face].a) / height;
  const double b = dot(direction, kFaces[face].b) / height;
  const auto index = [&](double x) {
    return static_cast<int>(std::min<double>(side - 1, side * (x + 1) / 2));
  };
  return {face, index(equal_area(a, b)), index(equal_area(b, a))};
}

FacePoint centre_of(int column, int row, std::int64_t side) {
  const double x = (2.0 * column + 1) / side - 1;
  const double y = (2.0 * row + 1) / side - 1;
  const auto guess = [](double t) { return t * (1 + (kGammaStar - 1) * t * t) / kGammaStar; };
  FacePoint point{guess(x), guess(y)};
  for (int newton_step = 0; newton_step < 20; ++newton_step) {
    const Projection at(point);
    const double dx = x - at.x;
    const double dy = y - at.y;
    point.a += (at.y_b * dx - at.x_b * dy) / at.determinant();
    point.b += (at.x_a * dy - at.y_a * dx) / at.determinant();
    if (std::abs(dx) + std::abs(dy) < 1e-8) break;  // The last step has squared this error.
  }
  return point;
}

Vec3 direction_of(int face, FacePoint point) {
  return normalised(kFaces[face].centre + point.a * kFaces[face].a + point.b * kFaces[face].b);
}

double solid_angle(FacePoint centre, std::int64_t side) {
  const double distance = norm({1, centre.a, centre.b});
  return 4.0 / (side * side) / (Projection(centre).determinant() * distance * distance * distance);
}

}  // namespace ringscan::cube
