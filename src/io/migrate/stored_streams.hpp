#pragma once

#include <optional>

#include "io/hdf5/reader.hpp"

// These functions tell facts about a streams.h5 that earlier releases stated in other ways than today's. They
// need no other rank, and throw `InputError`.
namespace ringscan {

/// Returns whether the file says that its streams hold the orbital dipole.
bool states_orbital_dipole(const Hdf5Reader& file);
/// Returns whether the file says that a flag table scaled the noise of some of its samples.
bool states_noise_factors(const Hdf5Reader& file);
/// Returns whether the dipole of a simulation's file was that of each detector's frequency, and not a shift
/// of the black body's temperature.
bool has_dipole_of_each_band(const Hdf5Reader& file);
/// Returns the arcminutes that the anti-Sun direction moved from one of its `rings` to the next, if the
/// file's settings tell them. Release 1.0 wrote no velocities.
std::optional<double> stored_ring_step_arcmin(const Hdf5Reader& file, int64_t rings);

}  // namespace ringscan
