#pragma once

#include <array>
#include <functional>

#include "solve/options.hpp"
#include "solve/pixels/binner.hpp"

namespace ringscan {

/// A symmetric 3 x 3 matrix, stored as II, IQ, IU, QQ, QU, UU.
using StokesMatrix = std::array<double, 6>;
/// Inverts six numbers that are laid out like a `StokesMatrix`. The matrix must not be singular.
StokesMatrix inverse(const double* matrix);

/// The white-noise covariance of the pixels that a rank owns.
struct PixelCovariance {
  /// Each pixel has its variance here, or a `StokesMatrix` in a map of I, Q and U. A pixel that is unobserved
  /// or ill-conditioned has zeros.
  Array<double> matrices;
  /// The sums of weights whose inverses are `matrices`, including those of ill-conditioned pixels. They are
  /// kept only with `MapMakerOptions::keeps_weights`.
  std::optional<Array<double>> weights;
  /// The condition number of each pixel, which may be infinite, and is NaN where the pixel is unobserved. It
  /// is empty for a map of I.
  Array<double> condition;
  /// The number of pixels, on all ranks together, that were left out for their condition number.
  int64_t ill_conditioned = 0;

  static double bytes(const TableLoad& load) {
    return sizeof(double) * (load.stokes == 1 ? 1 : 7) * load.pixels;
  }
};

/// Finds the covariance of this rank's pixels from `totals`, which are their sums of weights II. A map of I,
/// Q and U needs one more pass over the samples, for which `view_of` is asked for the segments of `timeline`
/// in order. All ranks call it together.
PixelCovariance invert_pixels(const PixelRoutes& table, Array<double> totals, const Timeline& timeline,
                              const std::function<SegmentView(std::size_t)>& view_of,
                              const MapMakerOptions& options);

}  // namespace ringscan
