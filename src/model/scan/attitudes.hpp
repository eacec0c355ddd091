#pragma once

#include <array>
#include <complex>
#include <span>

#include "model/scan/phasors.hpp"
#include "sphere/grids/grid.hpp"

namespace ringscan {

/// A rotation as a quaternion in the order x, y, z, w, of any length but zero.
using Quaternion = std::array<double, 4>;
Quaternion operator*(const Quaternion& a, const Quaternion& b);

/// How a detector sits on the telescope.
struct Mount {
  Quaternion rotation{0, 0, 0, 1};  ///< The beam is the image of z, and angles count from the image of x.
  /// The weights q + i u where the image of x points south and any half-wave plate is at zero.
  std::complex<double> response = 1;
  /// Angles count from the south of the file's frame, however the telescope is turned.
  bool follows_meridian = false;
};

/// The rotation from the telescope's axes to the sky's at each sample.
class Attitudes {
 public:
  /// Takes the attitudes from a `Quaternion` for each sample.
  void assign_quaternions(std::span<const double> quaternions);
  /// Takes attitudes in which z is at (theta, phi), and x at `psi` from south toward east. `psi` may be
  /// empty.
  void assign_angles(std::span<const double> theta, std::span<const double> phi, std::span<const double> psi);
  void change_frame(Frame from, Frame to);
  void turn(const Quaternion& rotation);

  /// Returns where a detector looks. The result is valid until the next call.
  Directions beam(const Mount& mount);
  /// Lists the samples for which the last call of `beam` found no direction, and gave the pole's.
  const std::vector<int64_t>& lost() const { return lost_; }
  /// Fills a detector's weights of Q and U. `plate` has four times the half-wave plate's angle, or is empty.
  void stokes_weights(const Mount& mount, const Phasors& plate, std::span<float> q, std::span<float> u);

 private:
  void turn(const Rotation& rotation);
  void resize(std::size_t count);
  /// Fills the sky's component `axis` of a vector that is fixed to the telescope. Returns whether all are
  /// finite.
  bool project(int axis, Vec3 vector, Array<double>& components) const;

  std::array<std::array<Array<double>, 3>, 3> matrix_;
  Vec3 pole_;  ///< The pole of the frame in which the attitudes were assigned.
  std::array<Phasors, 3> angles_;
  Array<double> x_, y_, z_;
  std::vector<int64_t> lost_;
};

}  // namespace ringscan
