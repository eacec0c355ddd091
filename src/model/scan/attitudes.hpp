#pragma once

#include <array>
#include <complex>
#include <span>

#include "model/scan/phasors.hpp"
#include "sphere/grids/grid.hpp"

namespace ringscan {

/// In the order x, y, z, w, and of any length but zero.
using Quaternion = std::array<double, 4>;
Quaternion operator*(const Quaternion& a, const Quaternion& b);

/// How a detector sits on the telescope.
struct Mount {
  Quaternion rotation{0, 0, 0, 1};  ///< The beam is the image of z, and angles count from the image of x.
  /// q + i u, where that image of x points south and any half-wave plate is at zero.
  std::complex<double> response = 1;
  /// If so, angles count from the south of the file's frame instead, however the telescope is turned.
  bool follows_meridian = false;
};

/// The rotation from the telescope's axes to the sky's at each sample.
class Attitudes {
 public:
  /// From four numbers a sample.
  void assign_quaternions(std::span<const double> quaternions);
  /// z is at (theta, phi), and x at `psi` from south toward east. `psi` may be empty.
  void assign_angles(std::span<const double> theta, std::span<const double> phi, std::span<const double> psi);
  void change_frame(Frame from, Frame to);
  void turn(const Quaternion& rotation);

  /// Where the detector looks. Valid until the next call.
  Directions beam(const Mount& mount);
  /// The samples at which the last `beam` was no direction, and was given the pole's.
  const std::vector<int64_t>& lost() const { return lost_; }
  /// `plate` is four times the angle of the half-wave plate, or empty.
  void stokes_weights(const Mount& mount, const Phasors& plate, std::span<float> q, std::span<float> u);

 private:
  void turn(const Rotation& rotation);
  void resize(std::size_t count);
  /// The sky's component `axis` of a vector that is fixed to the telescope. Returns whether all are finite.
  bool project(int axis, Vec3 vector, Array<double>& components) const;

  std::array<std::array<Array<double>, 3>, 3> matrix_;
  Vec3 pole_;  ///< Of the frame in which the attitudes were assigned.
  std::array<Phasors, 3> angles_;
  Array<double> x_, y_, z_;
  std::vector<int64_t> lost_;
};

}  // namespace ringscan
