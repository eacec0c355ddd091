#pragma once

#include "io/streams/file_source.hpp"
#include "run/settings/settings.hpp"

namespace ringscan {

/// Skips or refuses the null tests that the files cannot serve, as for a simulation. If the split by surveys
/// is among them, it returns the half-year of each ring or piece. Collective.
std::vector<int32_t> settle_file_splits(const Comm& comm, const FileSource& source, Settings::Map& map);

}  // namespace ringscan
