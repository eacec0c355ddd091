#pragma once

#include "analysis/fitted_noise.hpp"
#include "campaign/simulated_streams.hpp"

namespace ringscan {

/// `fit_noise` for a realisation. No map holds the sky within its pixels, so where the samples see that, the
/// sky of ideal detectors is taken from them first. Collective.
std::vector<NoiseEstimate> fit_simulated_noise(const SimulationSetup& setup, SimulatedStreams& streams,
                                               int64_t realisation, CalibrationOptions calibration,
                                               MapMakerOptions& options);

}  // namespace ringscan
