#pragma once

#include <array>
#include <vector>

#include "base/mpi/comm.hpp"
#include "sphere/grids/sky_map.hpp"

namespace ringscan {

/// Fits a dipole by least squares to the observed pixels of maps. All of it is collective.
class DipoleFit {
 public:
  /// `observed` has an entry for each of the slab's pixels, and some rank has one that is true.
  DipoleFit(const Comm& comm, const Grid& grid, Slab pixels, const std::vector<bool>& observed);

  /// Takes the dipole from the first component of a map, shape (pixels, components), whose mean over the
  /// observed pixels is zero and stays so. Returns it: the map held its product with the direction. What the
  /// pixels leave open is zero.
  Vec3 remove(std::span<float> map, int components) const;

 private:
  Comm comm_;
  /// Each observed pixel's direction less their mean, and zero for the others.
  Array<std::array<float, 3>> offsets_;
  /// The dipoles whose maps are orthonormal over the observed pixels.
  std::vector<Vec3> basis_;
};

}  // namespace ringscan
