#pragma once

#include <array>
#include <complex>
#include <span>

#include "io/streams/phasors.hpp"
#include "mapping/samples.hpp"

// From other people's pointing to pixels and Stokes weights, a block of samples at a time.
namespace ringscan::streams {

/// The samples in a block: few enough for the cache, enough to hide the cost of an HDF5 call.
inline constexpr int64_t kPointingBlock = 4096;

/// Stands for the pixel where the pointing is no direction, until the flags say whether that matters.
inline constexpr int32_t kNoDirection = -2;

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

  /// Where the detector looks; NaN where the pointing is no direction. Valid until the next call.
  Directions beam(const Mount& mount);
  /// Fills the pixels, and any crossing pixels and Stokes weights, of the samples from `first` on. `plate`
  /// is four times the angle of the half-wave plate, or empty.
  void point(const Mount& mount, const Phasors& plate, Samples& samples, int64_t first);

 private:
  void resize(std::size_t count);
  /// The sky's component `axis` of a vector that is fixed to the telescope.
  void project(int axis, Vec3 vector, Array<double>& components) const;
  void weigh(std::complex<double> response, const Phasors& plate, float* q, float* u) const;

  std::array<std::array<Array<double>, 3>, 3> matrix_;
  Vec3 pole_;  ///< Of the frame in which the attitudes were assigned.
  std::array<Phasors, 3> angles_;
  Array<double> x_, y_, z_;
};

/// The numbers of the pixels of `coarse` that hold these pixels of `fine`. Negative ones stay.
void coarsen(const Grid& fine, const Grid& coarse, std::span<const int32_t> pixels, int32_t* parents);

}  // namespace ringscan::streams
