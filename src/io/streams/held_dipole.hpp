#pragma once

#include "io/streams/summary.hpp"

// These functions find which dipole a file holds and what to subtract from it. They make no MPI call, and
// throw `InputError`.
namespace ringscan::streams {

/// TOAST and litebird_sim both take this temperature of the CMB from Fixsen 2009, unrounded.
inline constexpr double kPeersCmbKelvin = 2.72548;

/// Says whether a field's name or description tells that the orbital dipole is in the field.
bool speaks_of_orbital_dipole(std::string_view text);

/// Gives the summary the dipole as TOAST computes it. The parameters are those of any SimDipole in the file's
/// job configuration that acts on one of the mapped `fields`, and otherwise TOAST's defaults.
void describe_toast_dipole(const Hdf5Reader& file, const std::vector<std::string>& fields,
                           FileSummary& summary);

/// Sets each file's `subtracted`, and refuses a file that lacks what the subtraction needs. Returns the
/// files' common choice, or `automatic` if only some of them hold a dipole. Call it after `settle_units`.
SubtractedDipole settle_subtraction(std::vector<FileSummary>& files, const StreamsRequest& request);

}  // namespace ringscan::streams
