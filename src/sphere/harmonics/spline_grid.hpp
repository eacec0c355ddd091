#pragma once

#include <span>

#include "base/fft/fft.hpp"
#include "sphere/harmonics/sharp_rings.hpp"

namespace ringscan {

/// A grid of equal steps in colatitude and longitude, twice as fine as `lmax` needs, for B-splines that span
/// `width` points. The rows run a little past the poles and the columns a little past a full circle, so that
/// no stencil wraps.
struct SplineGrid {
  static constexpr int kMostWidth = 12;

  SplineGrid(int lmax, int width);

  int rows() const { return circle / 2 + width + 1; }
  int columns() const { return circle + width; }
  double field_bytes() const { return sizeof(float) * static_cast<double>(rows()) * columns(); }
  /// Returns the rms error with which a wave of this multipole is interpolated, relative to the wave's rms.
  double error(int l) const;

  int lmax;
  int width;   ///< The width must be even.
  int circle;  ///< This many points span a full circle.
};

/// Computes a field's spline coefficients from its values on the fewest rings that determine it. The point
/// (row, column) lies row + 1 - width / 2 steps from the north pole and column + 1 - width / 2 steps from
/// longitude 0. It makes no MPI call.
class SplineFilter {
 public:
  explicit SplineFilter(const SplineGrid& grid);

  /// Returns the rings on which `find_waves` needs the field, from north to south.
  std::vector<LatitudeRing> rings() const;
  /// Returns the number of points on those rings, which is the size of `coarse` in `find_waves`.
  int64_t coarse_size() const { return int64_t{half_} * half_ / 2; }
  int64_t waves_size() const { return int64_t{grid_.rows()} * (grid_.lmax + 1); }

  /// Turns the values of a field of this spin on `rings` into the Fourier coefficients of each row of the
  /// grid. `waves` has `waves_size` entries.
  void find_waves(std::span<const float> coarse, int spin, std::span<std::complex<float>> waves);
  /// Returns one row's spline coefficients from the result of `find_waves`. They are valid until the next
  /// call.
  std::span<const float> row(std::span<const std::complex<float>> waves, int row);

 private:
  /// This many columns share a cache line, so they are transformed together.
  static constexpr int kColumns = 8;

  SplineGrid grid_;
  int half_;
  /// Each Fourier mode is multiplied by these factors.
  std::vector<std::complex<float>> along_meridian_, along_row_;
  Array<float> ring_, row_;
  Array<std::complex<float>> ring_waves_, row_waves_, coarse_waves_, meridians_, fine_meridians_;
  FloatFftPlan analyse_ring_, analyse_meridians_, make_meridians_, make_row_;
};

}  // namespace ringscan
