#pragma once

#include "solve/algebra/batch.hpp"
#include "solve/pixels/passages.hpp"
#include "solve/pixels/pixel_routes.hpp"

// These kernels work on `lane_count()` lanes of floats. Sums and skies have the shape (slots + 1, stokes,
// lanes).
namespace ringscan {

/// Adds `factor` H x to the sums, where H is the table of these passages.
void bin_passages_in_lanes(std::span<const Passages> segments, int stokes, double factor, const float* x,
                           float* sums);

/// Sets y = `factor` (W x - H' sky), where W are the baselines' `weights`, and returns x' y. Without weights,
/// it only subtracts the sky's part from y.
PerLane scan_passages_in_lanes(std::span<const Passages> segments, int stokes, double factor,
                               const double* weights, const float* sky, const float* x, float* y);

/// Replaces the sums that each rank has delivered for a pixel by the pixel's matrix times their total.
void couple_lanes(std::span<Delivery<float>> deliveries, int stokes, std::span<const float> matrices);

}  // namespace ringscan
