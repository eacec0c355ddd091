#pragma once

#include <vector>

#include "base/array.hpp"
#include "base/fft/fft.hpp"

namespace ringscan {

/// A grid of equal steps in colatitude and longitude, for B-splines that span `width` points. The rows run a
/// little past the poles and the columns a little past a full circle, so that no stencil wraps.
struct SplineGrid {
  static constexpr int kMostWidth = 12;

  /// The grid is at least `fineness` times as fine as `lmax` needs, which is 1 or more.
  SplineGrid(int lmax, int width, double fineness);

  int rows() const { return circle / 2 + width + 1; }
  int columns() const { return circle + width; }
  double field_bytes() const { return sizeof(float) * static_cast<double>(rows()) * columns(); }
  /// Returns the rms error with which a wave of this multipole is interpolated, relative to the wave's rms.
  double error(int l) const;
  bool operator==(const SplineGrid&) const = default;

  int lmax;
  int width;   ///< The width must be even.
  int circle;  ///< This many points span a full circle.
};

/// Computes a field's spline coefficients from its `TorusSeries`. The point (row, column) lies row + 1 -
/// width / 2 steps from the north pole and column + 1 - width / 2 steps from longitude 0. It makes no MPI
/// call.
class SplineFilter {
 public:
  /// The orders m come in batches of this many.
  static constexpr int kOrders = 16;

  explicit SplineFilter(const SplineGrid& grid);

  /// Sums a batch of orders along the meridians. Each order's `series` lies `series_stride` after the one
  /// before, and each row's `kOrders` waves are written `waves_stride` after those of the row before.
  void make_meridians(const std::complex<float>* series, int64_t series_stride, int spin,
                      std::complex<float>* waves, int64_t waves_stride);
  /// Writes a row's spline coefficients to `row`, which is aligned like an `Array`. Each batch of its waves
  /// lies `batch_stride` batches after the one before.
  void make_row(const std::complex<float>* waves, int64_t batch_stride, float* row);

 private:
  SplineGrid grid_;
  /// Each Fourier mode is multiplied by these factors.
  std::vector<float> along_meridian_;
  std::vector<std::complex<float>> along_row_;
  Array<std::complex<float>> row_waves_, meridian_waves_, meridians_;
  FloatFftPlan make_meridian_, make_row_;
};

}  // namespace ringscan
