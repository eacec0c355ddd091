#pragma once

#include <optional>
#include <string_view>

#include "base/units.hpp"

namespace ringscan {

struct TemperatureUnit {
  double kelvin = 1;
  std::optional<TemperatureScale> scale;  ///< A bare K, mK or uK leaves this empty.
};

/// Reads K_CMB, Kcmb, uK_RJ, "mK, thermodynamic" and the like. Returns nothing for any other text.
std::optional<TemperatureUnit> parse_temperature_unit(std::string_view text);

/// What a text says of how a spectrum is written.
struct SpectrumUnit {
  std::optional<bool> is_dl;     ///< True means D_l = l (l + 1) C_l / 2 pi, and false means C_l.
  std::optional<double> kelvin;  ///< The values are in the square of this temperature.
  bool has_other_words = false;
};

/// The temperature that CAMB and CLASS divide by to make a spectrum dimensionless.
inline constexpr double kDimensionlessKelvin = 2.7255;

/// Finds Dl, C_l, l(l+1), uK^2, dimensionless and the like in a text. `has_other_words` tells whether the
/// text says anything else, as "D_l in uK^2" does not.
SpectrumUnit find_spectrum_unit(std::string_view text);

}  // namespace ringscan
