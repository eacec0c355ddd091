#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "io/fits/table.hpp"
#include "io/maps/sky_files.hpp"

// What the headers of maps, masks and a_lm say, and what the settings say instead. Throws `InputError`.
namespace ringscan {

/// What COORDSYS says, if it is there and known.
std::optional<Frame> stated_frame(const FitsTable& table);
/// `given`, the value of the key `setting`, wins over the header.
Frame settle_frame(const FitsTable& table, std::optional<Frame> given, std::string_view setting);

bool follows_iau(const FitsTable& table);

/// The column's TUNIT, or else the table's BUNIT. Empty if there is none.
std::string stated_unit(const FitsTable& table, const FitsColumn& column);

struct SkyUnits {
  std::vector<double> kelvin;  ///< For one unit of each component.
  TemperatureScale scale = TemperatureScale::cmb;
  std::string text;  ///< For the log.
};

/// `stated` has the file's unit for each component; one that has none takes the first's. `pixel_steradians`
/// is 0 for a file without pixels.
SkyUnits settle_units(const FitsTable& table, std::span<const std::string> stated, const SkyRequest& request,
                      double pixel_steradians);

}  // namespace ringscan
