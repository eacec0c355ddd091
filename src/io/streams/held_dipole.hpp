#pragma once

#include "io/streams/summary.hpp"

// Which dipole a file holds, and what is subtracted from it. No MPI; throws `InputError`.
namespace ringscan::streams {

/// Both peers take the CMB's temperature from Fixsen 2009, unrounded.
inline constexpr double kPeersCmbKelvin = 2.72548;

/// Whether a field's name or description says that the orbital dipole is in it.
bool speaks_of_orbital_dipole(std::string_view text);

/// Gives the summary TOAST's own dipole, with the parameters of any SimDipole in the file's job configuration
/// that acts on one of the mapped `fields`.
void describe_toast_dipole(const Hdf5Reader& file, const std::vector<std::string>& fields,
                           FileSummary& summary);

/// Sets each file's `subtracted`, and refuses files that lack what that needs. It returns their common
/// choice, or `automatic` if only some of them hold a dipole. Their units must be settled.
Subtracted settle_subtraction(std::vector<FileSummary>& files, const StreamsRequest& request);

}  // namespace ringscan::streams
