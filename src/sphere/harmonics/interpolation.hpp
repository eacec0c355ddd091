#pragma once

#include <array>

namespace ringscan {

/// Interpolates equally spaced samples of a function that is sampled at twice its Nyquist rate or more,
/// with a Kaiser-windowed sinc. The error is about 1e-4 of each wave's amplitude.
struct Stencil {
  static constexpr int kWidth = 12;

  int first = 0;  ///< The sample that `weights[0]` belongs to.
  std::array<float, kWidth> weights{};

  /// `position` is in samples.
  explicit Stencil(double position);
};

}  // namespace ringscan
