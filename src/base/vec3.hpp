#pragma once

#include <cmath>

namespace ringscan {

struct Vec3 {
  double x = 0;
  double y = 0;
  double z = 0;
};

inline Vec3 operator+(Vec3 a, Vec3 b) {
  return {a.x + b.x, a.y + b.y, a.z + b.z};
}
inline Vec3 operator-(Vec3 a, Vec3 b) {
  return {a.x - b.x, a.y - b.y, a.z - b.z};
}
inline Vec3 operator*(double scale, Vec3 a) {
  return {scale * a.x, scale * a.y, scale * a.z};
}
inline double dot(Vec3 a, Vec3 b) {
  return a.x * b.x + a.y * b.y + a.z * b.z;
}
inline Vec3 cross(Vec3 a, Vec3 b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
inline double norm(Vec3 a) {
  return std::sqrt(dot(a, a));
}
inline Vec3 normalised(Vec3 a) {
  return (1 / norm(a)) * a;
}

/// Returns the unit vector at a colatitude and a longitude, both in radians.
inline Vec3 unit_vector(double colatitude, double longitude) {
  const double radius = std::sin(colatitude);
  return {radius * std::cos(longitude), radius * std::sin(longitude), std::cos(colatitude)};
}

}  // namespace ringscan
