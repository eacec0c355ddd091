#pragma once

#include <optional>
#include <string_view>

#include "base/units.hpp"

namespace ringscan {

struct TemperatureUnit {
  double kelvin = 1;
  std::optional<TemperatureScale> scale;  ///< Empty for a bare K, mK or uK.
};

/// Reads K_CMB, Kcmb, uK_RJ, "mK, thermodynamic" and the like. Empty for anything else.
std::optional<TemperatureUnit> parse_temperature_unit(std::string_view text);

/// What a text says of how a spectrum is written.
struct SpectrumUnit {
  std::optional<bool> is_dl;     ///< D_l = l (l + 1) C_l / 2 pi, or else C_l.
  std::optional<double> kelvin;  ///< The values are in this temperature, squared.
  bool has_other_words = false;
};

/// The temperature that CAMB and CLASS divide by to make a spectrum dimensionless.
inline constexpr double kDimensionlessKelvin = 2.7255;

/// Finds Dl, C_l, l(l+1), uK^2, dimensionless and the like in a setting, a heading or a comment.
SpectrumUnit find_spectrum_unit(std::string_view text);

}  // namespace ringscan
