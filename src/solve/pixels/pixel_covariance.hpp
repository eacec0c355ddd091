#pragma once

#include <array>
#include <functional>

#include "solve/options.hpp"
#include "solve/pixels/binner.hpp"

namespace ringscan {

/// II, IQ, IU, QQ, QU, UU.
using Symmetric = std::array<double, 6>;
Symmetric inverse(const double* matrix);

/// The white-noise covariance of the pixels that a rank owns.
struct PixelCovariance {
  /// II, or II, IQ, IU, QQ, QU, UU, of each pixel. Zero where it is unobserved or ill-conditioned.
  Array<double> matrices;
  /// The sums that they are the inverses of, also where a pixel is left out. Only with `keeps_weights`.
  std::optional<Array<double>> weights;
  Array<double> condition;      ///< For I, Q, U only. NaN where unobserved; may be infinite.
  int64_t ill_conditioned = 0;  ///< Over all ranks.

  static double bytes(const TableLoad& load) {
    return sizeof(double) * (load.stokes == 1 ? 1 : 7) * load.pixels;
  }
};

/// Inverts each pixel's sum of weights, given its II. `view_of` serves the segments of `timeline` in order,
/// and is needed for I, Q, U only. Collective.
PixelCovariance invert_pixels(const PixelRoutes& table, Array<double> totals, const Timeline& timeline,
                              const std::function<SegmentView(std::size_t)>& view_of,
                              const MapMakerOptions& options);

}  // namespace ringscan
