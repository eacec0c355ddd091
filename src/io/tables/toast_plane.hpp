#pragma once

#include <string>
#include <vector>

#include "io/text/table.hpp"

namespace ringscan {

/// The focal plane of TOAST's `Focalplane.save_hdf5` or of an observation, as a detector table. Warns of what
/// it leaves out. No MPI; throws `InputError`.
TextTable read_toast_plane(const std::string& path, bool behind_plate);

/// A column's unit in the lines with which astropy describes an HDF5 table; empty if it has none.
std::string astropy_unit(const std::vector<std::string>& description, const std::string& column);

}  // namespace ringscan
