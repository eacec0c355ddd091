#pragma once

#include <array>
#include <vector>

#include "base/mpi/comm.hpp"
#include "sphere/grids/sky_map.hpp"

namespace ringscan {

/// Fits a dipole by least squares to the observed pixels of maps. Every rank must make each call.
class DipoleFit {
 public:
  /// `observed` has an entry for each of this rank's `pixels`. At least one entry on some rank must be true.
  DipoleFit(const Comm& comm, const Grid& grid, Slab pixels, const std::vector<bool>& observed);

  /// Subtracts the best dipole from the first component of `map`, which has the shape (pixels, components).
  /// The map's mean over the observed pixels must be zero, and stays so. Returns the vector d for which the
  /// map held dot(d, direction). A part of d that the pixels do not determine is zero.
  Vec3 remove(std::span<float> map, int components) const;

 private:
  Comm comm_;
  /// This holds each observed pixel's direction less the mean direction, and zero for the other pixels.
  Array<std::array<float, 3>> offsets_;
  /// The maps of these dipoles are orthonormal over the observed pixels.
  std::vector<Vec3> basis_;
};

}  // namespace ringscan
