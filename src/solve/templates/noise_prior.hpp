#pragma once

#include <vector>

#include "solve/priors/steep_noise.hpp"
#include "solve/templates/harmonic_basis.hpp"

namespace ringscan {

/// Whether Fourier harmonics, rather than cosines, make a ring's noise diagonal. Averaging the spins closes
/// a ring of 1/f noise, but a random walk stays a walk whose ends do not meet.
bool noise_closes_ring(const NoiseSpectrum& noise, double spin_hz);

/// The inverse variance of each harmonic of a segment's correlated noise, for white noise of weight 1. Its
/// length is the number of harmonics worth solving for. The first, the segment's offset, is free.
std::vector<double> harmonic_precisions(const NoiseSpectrum& noise, double sample_time_s,
                                        const HarmonicBasis& basis, int64_t length, SlowReach reach = {});

}  // namespace ringscan
