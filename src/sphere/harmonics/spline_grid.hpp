#pragma once

#include <span>

#include "base/fft/fft.hpp"
#include "sphere/harmonics/sharp_rings.hpp"

namespace ringscan {

/// Equal steps in colatitude and longitude, twice as fine as `lmax` needs, for B-splines that span `width`
/// points. The rows run a little past the poles and the columns a little past a turn, so no stencil wraps.
struct SplineGrid {
  static constexpr int kMostWidth = 12;

  SplineGrid(int lmax, int width);

  int rows() const { return turn / 2 + width + 1; }
  int columns() const { return turn + width; }
  double field_bytes() const { return sizeof(float) * static_cast<double>(rows()) * columns(); }
  /// The rms error with which a wave of this multipole is interpolated, relative to the wave's.
  double error(int l) const;

  int lmax;
  int width;  ///< Even.
  int turn;   ///< The points in a full circle.
};

/// Takes a field from its values on the fewest rings that determine it to its spline coefficients. Point
/// (row, column) lies (row, column) + 1 - width / 2 steps from the north pole and longitude 0. No MPI.
class SplineFilter {
 public:
  explicit SplineFilter(const SplineGrid& grid);

  /// Those rings, one after the other.
  std::vector<LatitudeRing> rings() const;
  int64_t coarse_size() const { return int64_t{half_} * half_ / 2; }
  int64_t waves_size() const { return int64_t{grid_.rows()} * (grid_.lmax + 1); }

  /// From the values of a field of this spin to the Fourier coefficients of each row.
  void find_waves(std::span<const float> coarse, int spin, std::span<std::complex<float>> waves);
  /// Valid until the next call.
  std::span<const float> row(std::span<const std::complex<float>> waves, int row);

 private:
  static constexpr int kColumns = 8;  // Transformed together, as they share a cache line.

  SplineGrid grid_;
  int half_;
  std::vector<std::complex<float>> along_meridian_, along_row_;  ///< What each wave is multiplied by.
  Array<float> ring_, row_;
  Array<std::complex<float>> ring_waves_, row_waves_, coarse_waves_, meridians_, fine_meridians_;
  FloatFftPlan analyse_ring_, analyse_meridians_, make_meridians_, make_row_;
};

}  // namespace ringscan
