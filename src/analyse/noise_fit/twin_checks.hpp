#pragma once

#include "analyse/noise_fit/noise_estimate.hpp"

// These functions tell whether a fit needs further twins, and what those that it has leave open. They take
// the detectors' estimates, and the twins with which those were fitted.
namespace ringscan {

/// Returns the first estimate that twins of its own model might move, or null.
const NoiseEstimate* first_unsettled(std::span<const NoiseEstimate> estimates,
                                     std::span<const TwinBands> twins);

/// Corrects the twins of settled estimates for what is left of their distance, where that can be told.
void allow_for_steps(std::span<const NoiseEstimate> estimates, std::span<TwinBands> twins);

/// Widens the errors for foreign power beyond the share `of_map`, for which they allow already. Such power,
/// as gaps spread it, says little of the spectrum's shape.
void allow_for_gaps(const TwinBands& twins, double of_map, SpectrumFit& fit);

/// Returns the share that the twins' scatter adds to the variance of a detector's worst parameter, on average
/// over the detectors. The twins may have become more since the fit.
double scatter_of_twins(std::span<const NoiseEstimate> estimates, std::span<const TwinBands> twins);

}  // namespace ringscan
