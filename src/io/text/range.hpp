#pragma once

#include <fmt/format.h>

#include <string>

namespace ringscan {

/// The values that a number may take.
struct Range {
  double low = 0;
  double high = 0;
  bool open_below = false;

  bool contains(double value) const { return (open_below ? value > low : value >= low) && value <= high; }
  std::string text() const {
    return open_below ? fmt::format("above {} and at most {}", low, high)
                      : fmt::format("from {} to {}", low, high);
  }
};

constexpr Range positive_up_to(double high) {
  return {0, high, true};
}

// These ranges hold for a detector's properties, in the settings and in a detector table alike.
inline constexpr Range kColatitudeRange{0, 180};
inline constexpr Range kAngleRange{-720, 720};
inline constexpr Range kFractionRange{0, 1};
inline constexpr Range kFwhmRange = positive_up_to(10800);
inline constexpr Range kEllipticityRange{1, 10};
inline constexpr Range kGainRange = positive_up_to(1000);
inline constexpr Range kNetRange{0, 1e12};
inline constexpr Range kFrequencyRange{0, 1e6};
inline constexpr Range kSlopeRange = positive_up_to(5);

}  // namespace ringscan
