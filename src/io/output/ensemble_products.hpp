#pragma once

#include "io/output/checkpoint.hpp"
#include "io/output/output_folder.hpp"

namespace ringscan {

/// Stages mc.h5, and gives the summary of an ensemble. Collective.
Summary stage_ensemble(const Comm& world, OutputFolder& folder, const Checkpoint& checkpoint,
                       const std::string& command);

/// Keeps the most iterations and the largest residual of any realisation in a checkpoint's description.
void note_worst_solve(Summary& description, double iterations, double residual, double map_error);

/// Where `mc.maps` keeps a realisation, within the output folder.
/// The files that a Monte Carlo of this identity keeps of a realisation.
std::vector<std::string> kept_file_names(const Summary& identity, int64_t realisation);
/// For each finished realisation of which a file is missing or cut short, that file's name. No MPI.
std::map<int64_t, std::string> lost_files(const std::filesystem::path& folder, const Checkpoint& checkpoint);
std::string realisation_name(int64_t realisation);
/// `map` is "destriped" or "sky".
std::string realisation_fits_name(int64_t realisation, std::string_view map);

}  // namespace ringscan
