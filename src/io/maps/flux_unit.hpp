#pragma once

#include <optional>
#include <string_view>

namespace ringscan {

/// A unit of spectral flux density for each steradian or for each pixel.
struct FluxUnit {
  double jansky = 1;
  bool per_pixel = false;

  /// Returns the Rayleigh-Jeans temperature of one unit, in kelvin.
  double antenna_kelvin(double frequency_ghz, double pixel_steradians) const;
  bool operator==(const FluxUnit&) const = default;
};

/// Reads MJy/sr, "kJy sr-1", Jy/pixel and the like. Returns nothing for any other text, or for "mjy", which
/// could mean mega or milli.
std::optional<FluxUnit> parse_flux_unit(std::string_view text);

}  // namespace ringscan
