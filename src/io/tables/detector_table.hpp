#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "io/settings.hpp"

namespace ringscan {

inline constexpr std::size_t kMaxDetectors = 65535;

/// The keys of [beam] and [noise] that a table can give for each detector.
const std::vector<std::string>& detector_keys();

struct DetectorTable {
  std::vector<Detector> detectors;
  /// For each of `detector_keys` that no selected row takes from the defaults, the column that gives it.
  std::map<std::string, std::string> replacing_columns;
};

/// The rows of a detector table that match any of the names or patterns in `instrument.select`, or all rows
/// if it is empty. What the table leaves out, and what `instrument.overrides` names, comes from `defaults`.
/// Warns if the table states another frequency than `frequency_ghz`. No MPI; throws `InputError`.
DetectorTable parse_detector_table(std::string_view bytes, const std::string& origin,
                                   const Detector& defaults, const Settings::Instrument& instrument,
                                   double frequency_ghz);
/// The same for the file `instrument.detectors`, which may also be FITS.
DetectorTable read_detector_table(const Detector& defaults, const Settings::Instrument& instrument,
                                  double frequency_ghz);

/// Which of `names` match any of the names or patterns in `select`; all if it is empty. A pattern that
/// matches none is an `InputError`, which names `origin`.
std::vector<bool> select_names(const std::vector<std::string>& names, const std::vector<std::string>& select,
                               const std::string& origin);

/// Whether a detector's name matches a name or a shell pattern, in any letter case.
bool name_matches(const std::string& name, const std::string& pattern);

}  // namespace ringscan
