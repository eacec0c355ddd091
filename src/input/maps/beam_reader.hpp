#pragma once

#include "instrument/beam_harmonics.hpp"

namespace ringscan {

/// Reads the b_lm of T, or of T, E and B, and logs how they were understood. No MPI; throws `InputError`.
BeamHarmonics read_beam_harmonics(const std::string& path);

}  // namespace ringscan
