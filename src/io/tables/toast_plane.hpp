#pragma once

#include <string>

#include "io/text/astropy.hpp"
#include "io/text/table.hpp"

namespace ringscan {

/// Makes a detector table of the focal plane in a file of TOAST's `Focalplane.save_hdf5` or in an
/// observation, and warns of what it leaves out. It uses no MPI and throws `InputError`.
TextTable read_toast_plane(const std::string& path, bool behind_plate);

}  // namespace ringscan
