#pragma once

#include "model/scan/attitudes.hpp"

namespace ringscan {

/// The great arc from one rotation to the next: start cos(a) + across sin(a), for a up to `angle`.
struct Arc {
  Quaternion start{};
  Quaternion across{};
  double angle = 0;

  Arc(const Quaternion& from, const Quaternion& to) {
    const auto inner = [](const Quaternion& a, const Quaternion& b) {
      return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3];
    };
    const double scale = 1 / std::sqrt(inner(from, from));
    for (int k = 0; k < 4; ++k) start[k] = scale * from[k];
    const double along = inner(start, to);
    for (int k = 0; k < 4; ++k) across[k] = to[k] - along * start[k];
    const double width = std::sqrt(inner(across, across));
    // A quaternion and its negative are one rotation; the arc goes to the nearer.
    for (double& each : across) each *= width > 0 ? std::copysign(1 / width, along) : 0;
    angle = std::atan2(width, std::abs(along));
  }
};

}  // namespace ringscan
