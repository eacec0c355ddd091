#pragma once

#include <string>
#include <vector>

// From the files and folders in input.streams to files. No MPI; throws `InputError`.
namespace ringscan::streams {

/// Puts all that is in and below a folder in its place, in the order of the names, with part9 before
/// part10. Hidden folders are listed but not entered. Refuses streams or a folder that are reached twice.
std::vector<std::string> expand_folders(const std::vector<std::string>& paths);

/// Whether a file in a folder is worth opening: it is not hidden, and ends in .h5, .hdf5 or .hdf.
bool has_hdf5_name(const std::string& path);

}  // namespace ringscan::streams
