#pragma once

#include "run/settings/settings.hpp"

namespace ringscan {

/// Reads the detectors' files of b_lm, and lists those that their table names. It needs no other rank, and
/// throws `InputError`.
void load_beams(Settings& settings);

}  // namespace ringscan
