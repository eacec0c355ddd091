#pragma once

#include "base/mpi/comm.hpp"
#include "sphere/grids/grid.hpp"
#include "sphere/harmonics/harmonics.hpp"
#include "sphere/harmonics/transform.hpp"

namespace ringscan {

/// Convolves one map with Gaussian beams. The map is held in the ranks' even slabs, shape (pixels,
/// components). The a_lm continue it smoothly into its holes, which are NaN and stay so. Collective.
class MapSmoother {
 public:
  MapSmoother(const Comm& comm, const Grid& grid, int components, Array<float> map, int lmax);

  /// What is finer than the a_lm is scaled by the window's last value, so that a beam far smaller than a
  /// pixel leaves the map as it is.
  Array<float> smoothed(double fwhm_arcmin) const;
  /// Of the map before any beam, without the mean of I.
  const Harmonics& harmonics() const { return harmonics_; }
  double mean() const { return mean_; }

  /// What the a_lm miss of each pixel; zero in the holes.
  Array<float> detail() const;

  /// The most that it takes on a rank, one result included.
  static double memory_bytes(const Grid& grid, int components, int lmax, int ranks);

 private:
  SphereTransform transform_to(int lmax) const {
    return {comm_, grid_, comm_.slab_of(grid_.pixel_count()), lmax};
  }
  /// Turns `held`, a synthesis of the a_lm, into what it misses of the map.
  void keep_remainder(Array<float>& held) const;
  void refine(int lmax, int passes);

  Comm comm_;
  Grid grid_;
  Array<float> map_;
  double mean_ = 0;
  Harmonics harmonics_;
  bool has_harmonics_ = false;
};

}  // namespace ringscan
