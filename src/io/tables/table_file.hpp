#pragma once

#include <string>
#include <vector>

#include "io/text/table.hpp"

namespace ringscan {

struct DetectorFile {
  TextTable table;
  std::string channel;  ///< The item of `select` that chose the table, if the file holds several.
};

/// A text or FITS table or litebird_sim's instrument model, plain or gzipped, or TOAST's focal plane. The
/// peers' polariser angles depend on whether there is a plate. No MPI; throws `InputError`.
DetectorFile read_detector_file(const std::string& path, const std::vector<std::string>& select,
                                bool behind_plate);

}  // namespace ringscan
