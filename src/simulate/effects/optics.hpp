#pragma once

#include "simulate/optics/beam_filter.hpp"

namespace ringscan {

/// Returns the readings that add up to each detector's true signal less its ideal one, under the optical ones
/// of `sources`. The memory estimate plans the same readings as the effect makes.
std::vector<std::vector<SkyReading>> error_readings(const Mission& mission, const ErrorSources& sources,
                                                    int64_t realisation);
/// Tells whether each sample has its own error of pointing under these `sources`.
bool has_jitter(const Mission& mission, const ErrorSources& sources);

}  // namespace ringscan
