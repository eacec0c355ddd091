#pragma once

#include <array>

namespace ringscan {

/// The weights that interpolate a function between equally spaced samples, by a Kaiser-windowed sinc. The
/// function must be sampled at twice its Nyquist rate or more. The error is then about 1e-4 of each wave's
/// amplitude.
struct SincStencil {
  static constexpr int kWidth = 12;

  int first = 0;  ///< `weights[0]` belongs to the sample with this index.
  std::array<float, kWidth> weights{};

  /// Makes the weights for `position`, which is counted in samples.
  explicit SincStencil(double position);
};

}  // namespace ringscan
