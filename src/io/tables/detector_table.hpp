#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "io/text/table.hpp"
#include "model/instrument/detector.hpp"

namespace ringscan {

inline constexpr std::size_t kMaxDetectors = 65535;

/// The keys that a table can give for each detector.
const std::vector<std::string>& detector_keys();

struct DetectorTable {
  std::vector<Detector> detectors;
  /// For each of `detector_keys` that no selected row takes from the defaults, the column that gives it.
  std::map<std::string, std::string> replacing_columns;
  std::vector<std::string> overrides;  ///< The keys that hold for every detector.
};

struct DetectorChoice {
  std::vector<std::string> select;     ///< Names or patterns; all rows if there are none.
  std::vector<std::string> overrides;  ///< Keys that hold for every detector, whatever the table says.
  bool shapes = true;                  ///< Whether the beams' true shapes are needed.
  /// Keys that the user gave over the table. Each replaces its column, or fills the empty cells if there are
  /// any.
  std::vector<std::string> later_keys{};
};

/// Gives what a table leaves out, for the mean frequency of its chosen rows, which is 0 if they state none.
using DetectorDefaults = std::function<Detector(double frequency_ghz)>;

/// The chosen rows of a table that knows `DetectorColumns`. No MPI; throws `InputError`.
DetectorTable detectors_of(const TextTable& table, const DetectorChoice& choice,
                           const DetectorDefaults& defaults);

/// Which of `names` match any of the names or patterns in `select`; all if it is empty. A pattern that
/// matches none is an `InputError`, which names `origin`.
std::vector<bool> select_names(const std::vector<std::string>& names, const std::vector<std::string>& select,
                               const std::string& origin);

/// Whether a detector's name matches a name or a shell pattern, in any letter case.
bool name_matches(const std::string& name, const std::string& pattern);

}  // namespace ringscan
