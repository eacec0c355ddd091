#pragma once

#include "io/output/checkpoint.hpp"
#include "io/output/output_folder.hpp"

namespace ringscan {

/// Stages mc.h5 and returns the ensemble's summary. Every rank must call it.
Summary stage_ensemble(const Comm& world, OutputFolder& folder, const Checkpoint& checkpoint,
                       const std::string& command);

/// Keeps the most iterations, the largest residual and the largest map error of any realisation in a
/// checkpoint's description.
void note_worst_solve(Summary& description, double iterations, double residual, double map_error);

/// Returns the files that a Monte Carlo with these settings keeps of a realisation, as paths within the
/// output folder.
std::vector<std::string> kept_file_names(const Summary& identity, int64_t realisation);
/// Returns the finished realisations that have a missing or truncated file, each with that file's name. It
/// makes no MPI call.
std::map<int64_t, std::string> lost_files(const std::filesystem::path& folder, const Checkpoint& checkpoint);
/// Returns the path of a realisation's HDF5 file within the output folder.
std::string realisation_name(int64_t realisation);
/// Returns the path of a realisation's FITS file within the output folder. `map` is "destriped" or "sky".
std::string realisation_fits_name(int64_t realisation, std::string_view map);

}  // namespace ringscan
