#pragma once

#include "simulate/noise/correlated_noise.hpp"

// The generators that draw every raw sample, and then average over the spins.
namespace ringscan {

/// Makes the method `samples` for short series, which each rank draws for itself.
std::unique_ptr<CorrelatedNoise> make_raw_series_noise(const NoiseModel& model, Slab rings);

/// Makes the method `samples` with one series for the whole mission, through FFTW-MPI. It takes 16 bytes for
/// each raw sample, summed over the ranks, all of which call this together.
std::unique_ptr<CorrelatedNoise> make_raw_mission_noise(const Comm& comm, const NoiseModel& model,
                                                        Slab rings);

/// Makes the method `blocks`, for series of any length. It takes about 1 MB a detector and sends no messages.
std::unique_ptr<CorrelatedNoise> make_block_noise(const NoiseModel& model);

}  // namespace ringscan
