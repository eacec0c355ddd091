#pragma once

#include <optional>
#include <string_view>

namespace ringscan {

/// A spectral flux density for each steradian or pixel.
struct FluxUnit {
  double jansky = 1;
  bool per_pixel = false;

  /// The Rayleigh-Jeans temperature of one unit, in kelvin.
  double antenna_kelvin(double frequency_ghz, double pixel_steradians) const;
  bool operator==(const FluxUnit&) const = default;
};

/// Reads MJy/sr, "kJy sr-1", Jy/pixel and the like. Empty for anything else, and for "mjy", which may be
/// mega or milli.
std::optional<FluxUnit> parse_flux_unit(std::string_view text);

}  // namespace ringscan
