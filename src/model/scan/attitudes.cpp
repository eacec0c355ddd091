#include "model/scan/attitudes.hpp"

#include <algorithm>
#include <cmath>
#include <tuple>

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

/// A quaternion of length zero gives NaN.
inline Rotation rotation_of(double x, double y, double z, double w) {
  const double s = 2 / (x * x + y * y + z * z + w * w);
  return {{{{1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)},
            {s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)},
            {s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)}}}};
}

RINGSCAN_DISPATCHED void fill_matrices(std::span<const double> quaternions,
                                       const std::array<double*, 9> elements) {
#ifndef __clang__
#pragma GCC ivdep
#endif
  for (std::size_t i = 0; i < quaternions.size() / 4; ++i) {
    const double* q = &quaternions[4 * i];
    const Rotation rotation = rotation_of(q[0], q[1], q[2], q[3]);
    for (std::size_t row = 0; row < 3; ++row) {
      elements[3 * row][i] = rotation.rows[row].x;
      elements[3 * row + 1][i] = rotation.rows[row].y;
      elements[3 * row + 2][i] = rotation.rows[row].z;
    }
  }
}

RINGSCAN_DISPATCHED void turn_vectors(const Rotation rotation, double* __restrict x, double* __restrict y,
                                      double* __restrict z, std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) {
    const Vec3 turned = rotation({x[i], y[i], z[i]});
    x[i] = turned.x;
    y[i] = turned.y;
    z[i] = turned.z;
  }
}

// Fills each vector's component along `onto`, and returns whether all of those are finite.
RINGSCAN_DISPATCHED bool project_vectors(const double* x, const double* y, const double* z, const Vec3 onto,
                                         double* __restrict components, std::size_t count) {
  int64_t finite = 1;
  for (std::size_t i = 0; i < count; ++i) {
    components[i] = dot({x[i], y[i], z[i]}, onto);
    finite &= static_cast<int64_t>(std::abs(components[i]) < INFINITY);
  }
  return finite != 0;
}

// From the heights of the detector's x and y axes, its x axis has the components (-x, y) / sin(theta) toward
// south and east. The tiny term defines an angle at the poles.
[[gnu::flatten]] RINGSCAN_DISPATCHED void weigh(const Array<double>& x, const Array<double>& y,
                                                std::complex<double> response, const Phasors& plate,
                                                float* __restrict q, float* __restrict u) {
  const auto weigh_all = [&, real = response.real(), imaginary = response.imag()](auto turn_at) {
    for (std::size_t i = 0, count = x.size(); i < count; ++i) {
      const double south = 1e-100 - x[i];
      const double east = y[i];
      const double scale = 1 / (south * south + east * east);
      const double cosine = scale * (south * south - east * east);
      const double sine = scale * 2 * south * east;
      const auto [turn_cosine, turn_sine] = turn_at(i);
      const double a = real * turn_cosine - imaginary * turn_sine;
      const double b = real * turn_sine + imaginary * turn_cosine;
      q[i] = static_cast<float>(a * cosine - b * sine);
      u[i] = static_cast<float>(a * sine + b * cosine);
    }
  };
  if (plate.cosine.empty()) {
    weigh_all([](std::size_t) { return std::pair(1.0, 0.0); });
  } else {
    weigh_all([&](std::size_t i) { return std::pair(plate.cosine[i], plate.sine[i]); });
  }
}

}  // namespace

Quaternion operator*(const Quaternion& a, const Quaternion& b) {
  const Vec3 left{a[0], a[1], a[2]};
  const Vec3 right{b[0], b[1], b[2]};
  const Vec3 vector = a[3] * right + b[3] * left + cross(left, right);
  return {vector.x, vector.y, vector.z, a[3] * b[3] - dot(left, right)};
}

void Attitudes::resize(std::size_t count) {
  pole_ = {0, 0, 1};
  for (auto& row : matrix_) {
    for (Array<double>& element : row) element.resize(count);
  }
  for (Array<double>* components : {&x_, &y_, &z_}) components->resize(count);
}

void Attitudes::assign_quaternions(std::span<const double> quaternions) {
  resize(quaternions.size() / 4);
  std::array<double*, 9> elements{};
  for (std::size_t k = 0; k < elements.size(); ++k) elements[k] = matrix_[k / 3][k % 3].data();
  fill_matrices(quaternions, elements);
}

void Attitudes::assign_angles(std::span<const double> theta, std::span<const double> phi,
                              std::span<const double> psi) {
  resize(theta.size());
  auto& [polar, around, twist] = angles_;
  polar.assign(theta);
  around.assign(phi);
  twist.assign(psi);
  twist.cosine.insert(twist.cosine.end(), theta.size() - psi.size(), 1);
  twist.sine.insert(twist.sine.end(), theta.size() - psi.size(), 0);
  for (std::size_t i = 0; i < theta.size(); ++i) {
    const Vec3 beam{polar.sine[i] * around.cosine[i], polar.sine[i] * around.sine[i], polar.cosine[i]};
    const Vec3 south{polar.cosine[i] * around.cosine[i], polar.cosine[i] * around.sine[i], -polar.sine[i]};
    const Vec3 east{-around.sine[i], around.cosine[i], 0};
    const std::array columns{twist.cosine[i] * south + twist.sine[i] * east,
                             twist.cosine[i] * east - twist.sine[i] * south, beam};
    for (int column = 0; column < 3; ++column) {
      matrix_[0][column][i] = columns[column].x;
      matrix_[1][column][i] = columns[column].y;
      matrix_[2][column][i] = columns[column].z;
    }
  }
}

void Attitudes::change_frame(Frame from, Frame to) {
  if (from != to) turn(frame_rotation(from, to));
}

void Attitudes::turn(const Quaternion& rotation) {
  if (rotation != Quaternion{0, 0, 0, 1}) turn(std::apply(rotation_of, rotation));
}

void Attitudes::turn(const Rotation& rotation) {
  pole_ = rotation(pole_);
  auto& [x, y, z] = matrix_;
  for (int column = 0; column < 3; ++column)
    turn_vectors(rotation, x[column].data(), y[column].data(), z[column].data(), x_.size());
}

bool Attitudes::project(int axis, Vec3 vector, Array<double>& components) const {
  const auto& [x, y, z] = matrix_[axis];
  return project_vectors(x.data(), y.data(), z.data(), vector, components.data(), components.size());
}

Directions Attitudes::beam(const Mount& mount) {
  const Vec3 direction = std::apply(rotation_of, mount.rotation)({0, 0, 1});
  const std::array finite{project(0, direction, x_), project(1, direction, y_), project(2, direction, z_)};
  lost_.clear();
  if (std::ranges::count(finite, false) == 0) return {x_, y_, z_};
  for (int64_t i = 0; i < std::ssize(x_); ++i) {
    if (std::isfinite(x_[i] + y_[i] + z_[i])) continue;
    lost_.push_back(i);
    x_[i] = y_[i] = 0;
    z_[i] = 1;
  }
  return {x_, y_, z_};
}

void Attitudes::stokes_weights(const Mount& mount, const Phasors& plate, std::span<float> q,
                               std::span<float> u) {
  if (mount.follows_meridian) {
    beam(mount);
    for (std::size_t i = 0; i < x_.size(); ++i) {
      const Vec3 direction{x_[i], y_[i], z_[i]};
      const Vec3 east = cross(pole_, direction);
      x_[i] = cross(east, direction).z;
      y_[i] = east.z;
    }
  } else {
    const Rotation rotation = std::apply(rotation_of, mount.rotation);
    project(2, rotation({1, 0, 0}), x_);
    project(2, rotation({0, 1, 0}), y_);
  }
  weigh(x_, y_, mount.response, plate, q.data(), u.data());
}

}  // namespace ringscan
