#pragma once

#include "simulate/noise/correlated_noise.hpp"

// The generators that draw every raw sample, and then average over the spins.
namespace ringscan {

/// `samples` for short series, which each rank draws for itself.
std::unique_ptr<CorrelatedNoise> make_raw_series_noise(const NoiseModel& model, Slab rings);

/// `samples` with one series for the whole mission, through FFTW-MPI. Collective.
std::unique_ptr<CorrelatedNoise> make_raw_mission_noise(const Comm& comm, const NoiseModel& model,
                                                        Slab rings);

/// `blocks`, for series of any length.
std::unique_ptr<CorrelatedNoise> make_block_noise(const NoiseModel& model);

}  // namespace ringscan
