#pragma once

#include <string>

#include "io/text/summary.hpp"
#include "run/settings/input_copies.hpp"
#include "run/settings/settings.hpp"

namespace ringscan {

/// Returns the value of every key that decides a Monte Carlo's results, and this `release`. An input file
/// counts by its contents, so it may move but not change. It needs no other rank, and throws `InputError`.
Summary identity_of(const Settings& settings, const InputCopies& inputs);

/// Names the keys in which two identities differ, with both values and where each comes from, or returns no
/// text. Both must have been migrated. A key that one of them still lacks has its default there.
std::string identity_difference(const Summary& one, const std::string& one_origin, const Summary& other,
                                const std::string& other_origin);

/// Returns a text that is equal for all settings that can share one observation and its map-maker.
std::string scan_key(const Settings& settings);

}  // namespace ringscan
