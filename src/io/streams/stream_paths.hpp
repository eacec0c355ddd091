#pragma once

#include <string>
#include <vector>

// These functions turn the files and folders in input.streams into a list of files. They make no MPI call,
// and throw `InputError`.
namespace ringscan::streams {

/// Replaces each folder by all that is in and below it, in the order of the names, with part9 before part10.
/// Hidden folders are listed but not entered. It refuses a file of streams or a folder that is reached twice.
std::vector<std::string> expand_folders(const std::vector<std::string>& paths);

/// Says whether a file in a folder is worth opening, because it is not hidden and ends in .h5, .hdf5 or .hdf.
bool has_hdf5_name(const std::string& path);

}  // namespace ringscan::streams
