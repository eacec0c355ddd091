#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "io/fits/table.hpp"
#include "io/maps/sky_files.hpp"

// These functions weigh what the header of a map, a mask or a_lm says against the settings. They throw
// `InputError`.
namespace ringscan {

/// Returns the frame that COORDSYS names, or nothing if that is absent or unknown.
std::optional<Frame> stated_frame(const FitsTable& table);
/// Returns `given`, the value of the key `setting`, or else the header's frame. A file with neither is
/// refused.
Frame settle_frame(const FitsTable& table, std::optional<Frame> given, std::string_view setting);

/// Tells whether the header states the IAU's sign of U, which is opposite to HEALPix's.
bool follows_iau(const FitsTable& table);

/// Returns the column's TUNIT, or else the table's BUNIT, or else "".
std::string stated_unit(const FitsTable& table, const FitsColumn& column);

struct SkyUnits {
  std::vector<double> kelvin;  ///< These convert the values of each component to kelvin.
  TemperatureScale scale = TemperatureScale::cmb;
  std::string text;  ///< This describes the unit for the log.
};

/// Decides the unit of each component from sky.unit and from `stated`, the file's own units. A component that
/// states none takes the first one's. `pixel_steradians` is 0 for a file of a_lm.
SkyUnits settle_units(const FitsTable& table, std::span<const std::string> stated, const SkyRequest& request,
                      double pixel_steradians);

}  // namespace ringscan
