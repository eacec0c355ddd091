#pragma once

#include "simulation/noise/correlated_noise.hpp"

// The `samples` generator: an FFT of every raw sample, then the average over the spins.
namespace ringscan {

/// Short series, which each rank draws for itself.
std::unique_ptr<CorrelatedNoise> make_raw_series_noise(const NoiseModel& model);

/// One series for the whole mission, through FFTW-MPI. Collective.
std::unique_ptr<CorrelatedNoise> make_raw_mission_noise(const Comm& comm, const NoiseModel& model,
                                                        Slab rings);

}  // namespace ringscan
