#pragma once

#include <cmath>

namespace ringscan {

/// What the streams have lost at high frequencies: to a detector's time constant, and to a steeper low-pass
/// filter. Each passes half of the power at its frequency, which is infinite if there is none.
struct RollOff {
  double pole_hz = INFINITY;
  double filter_hz = INFINITY;
  double order = 4;  ///< Far above its frequency, the filter's power falls with this power of the frequency.

  bool exists() const { return std::isfinite(pole_hz) || std::isfinite(filter_hz); }

  /// The share of the power that passes.
  double passed(double hz) const {
    if (!exists()) return 1;
    return 1 / ((1 + std::pow(hz / pole_hz, 2)) * (1 + std::pow(hz / filter_hz, order)));
  }

  /// The frequency at which both together pass half of the power, or NaN if there is neither.
  double half_power_hz() const {
    if (!exists()) return NAN;
    double hz = std::fmin(pole_hz, filter_hz);
    for (int halvings = 1; halvings < 40; ++halvings)
      hz *= std::exp2(std::ldexp(passed(hz) > 0.5 ? 1 : -1, -halvings));
    return hz;
  }
};

}  // namespace ringscan
