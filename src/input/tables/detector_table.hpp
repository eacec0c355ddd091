#pragma once

#include <map>
#include <string>
#include <vector>

#include "formats/text/table.hpp"
#include "instrument/detector.hpp"

namespace ringscan {

inline constexpr std::size_t kMaxDetectors = 65535;

/// The keys of [beam], [noise] and [gain] that a table can give for each detector.
const std::vector<std::string>& detector_keys();

struct DetectorTable {
  std::vector<Detector> detectors;
  /// For each of `detector_keys` that no selected row takes from the defaults, the column that gives it.
  std::map<std::string, std::string> replacing_columns;
};

struct DetectorChoice {
  std::vector<std::string> select;     ///< Names or patterns; all rows if there are none.
  std::vector<std::string> overrides;  ///< Keys that hold for every detector, whatever the table says.
  bool shapes = true;                  ///< Whether the beams' true shapes are needed.
};

/// The chosen rows of a table that knows `DetectorColumns`. What it leaves out comes from `defaults`. Warns
/// if it states another frequency than `frequency_ghz`. No MPI; throws `InputError`.
DetectorTable detectors_of(const TextTable& table, const Detector& defaults, const DetectorChoice& choice,
                           double frequency_ghz);

/// Which of `names` match any of the names or patterns in `select`; all if it is empty. A pattern that
/// matches none is an `InputError`, which names `origin`.
std::vector<bool> select_names(const std::vector<std::string>& names, const std::vector<std::string>& select,
                               const std::string& origin);

/// Whether a detector's name matches a name or a shell pattern, in any letter case.
bool name_matches(const std::string& name, const std::string& pattern);

}  // namespace ringscan
