#pragma once

#include <fmt/format.h>

#include <string>

namespace ringscan {

/// The values that a number may take.
struct Range {
  double low = 0;
  double high = 0;
  bool open_below = false;  ///< `low` itself is not allowed.

  bool contains(double value) const { return (open_below ? value > low : value >= low) && value <= high; }
  std::string text() const {
    return open_below ? fmt::format("above {:.10g} and at most {:.10g}", low, high)
                      : fmt::format("from {:.10g} to {:.10g}", low, high);
  }
};

constexpr Range positive_up_to(double high) {
  return {0, high, true};
}

}  // namespace ringscan
