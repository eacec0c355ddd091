#pragma once

#include <span>
#include <vector>

#include "io/settings.hpp"
#include "mapping/samples.hpp"
#include "parallel/comm.hpp"

namespace ringscan {

/// This rank's even slab of a sky, ready to be read.
struct SkySlab {
  Grid grid;
  int components = 1;
  double to_output_units = 1;
  Array<float> values;  ///< Shape (pixels, components).
};

/// Sets the samples of the given detectors in `signal` to what they see of `sky`. Ranks fetch the pixels
/// that they need, a batch of rings at a time. Collective.
void sample_sky(const Comm& comm, const Settings& settings, Slab rings, const Samples& pointing,
                const SkySlab& sky, std::span<const int> detectors, std::span<float> signal);

/// The most that `sample_sky` adds on a rank.
double sky_sampling_bytes(const Settings& settings, const Grid& sky_grid, int ranks);

}  // namespace ringscan
