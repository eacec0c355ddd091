#pragma once

#include <string>
#include <vector>

#include "io/text/table.hpp"

namespace ringscan {

struct DetectorFile {
  TextTable table;
  std::string channel;  ///< If the file holds several tables, this item of `select` chose one.
};

/// Reads the detectors of a text table, a FITS table or litebird_sim's instrument model, each plain or
/// gzipped, or of TOAST's focal plane. The polariser angles of those two packages depend on whether there is
/// a half-wave plate. It uses no MPI and throws `InputError`.
DetectorFile read_detector_file(const std::string& path, const std::vector<std::string>& select,
                                bool behind_plate);

}  // namespace ringscan
