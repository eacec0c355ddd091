#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/units.hpp"

namespace ringscan {

enum class Dimension { none, angle, frequency, noise };

struct ColumnUnit {
  Dimension dimension = Dimension::none;
  double size = 1;                        ///< In degrees, Hz or uK sqrt(s).
  std::optional<TemperatureScale> scale;  ///< Of a noise, where the unit says.
};

/// Reads "deg", "[arcmin]", "(mHz)", "K*s^1/2" and the like. Nothing, "-" or "none" has no dimension. Empty
/// for anything else.
std::optional<ColumnUnit> parse_column_unit(std::string_view text);

struct SplitName {
  std::string stem;
  std::optional<ColumnUnit> unit;
};

/// Takes the unit, if there is one, off the end of a name that `column_name` gave: theta_uv_rad is theta_uv.
SplitName split_unit(const std::string& name);

}  // namespace ringscan
