#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "io/settings.hpp"

namespace ringscan {

inline constexpr std::size_t kMaxDetectors = 65535;

/// The rows of a detector table that match any of the names or patterns in `select`, or all rows if it is
/// empty. What the table leaves out comes from `defaults`. Warns if the table states another frequency
/// than `frequency_ghz`. No MPI; throws `InputError`.
std::vector<Detector> parse_detector_table(std::string_view bytes, const std::string& origin,
                                           const Detector& defaults, const std::vector<std::string>& select,
                                           double frequency_ghz);

/// Whether a detector's name matches a name or a shell pattern, in any letter case.
bool name_matches(const std::string& name, const std::string& pattern);

}  // namespace ringscan
