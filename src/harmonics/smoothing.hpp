#pragma once

#include "harmonics/harmonics.hpp"
#include "parallel/comm.hpp"
#include "sky/grid.hpp"

namespace ringscan {

/// Convolves one map with Gaussian beams. The map is held in the ranks' even slabs, shape (pixels,
/// components). A NaN counts as the mean of I, or as zero in Q and U, and stays NaN. Collective.
class MapSmoother {
 public:
  /// No beam may be narrower than `least_fwhm_arcmin`.
  MapSmoother(const Comm& comm, const Grid& grid, int components, Array<float> map, double least_fwhm_arcmin);

  Array<float> smoothed(double fwhm_arcmin) const;
  /// Of the map before any beam, without the mean of I.
  const Harmonics& harmonics() const { return harmonics_; }
  double mean() const { return mean_; }

  /// What the object holds on a rank between calls, and the most that it takes, one result included.
  static double resting_bytes(const Grid& grid, int components, double least_fwhm_arcmin, int ranks);
  static double memory_bytes(const Grid& grid, int components, double least_fwhm_arcmin, int ranks);

 private:
  Comm comm_;
  Grid grid_;
  Array<float> map_;
  double mean_ = 0;
  Harmonics harmonics_;
};

}  // namespace ringscan
