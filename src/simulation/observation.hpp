#pragma once

#include "io/settings.hpp"
#include "mapping/samples.hpp"
#include "parallel/comm.hpp"

namespace ringscan {

/// What a rank's slab of rings observes, before any noise. Segments are in the order (ring, detector).
struct Observation {
  Slab rings;
  Samples samples;
  Array<float> sky;  ///< The paper's G, in the output's units. Zero where the sky file has no value.
};

/// Points the beams, looks at the sky, cuts the baselines and applies the flags. Collective.
Observation observe(const Comm& comm, const Settings& settings);

/// Eq. 1: the white noise of one raw sample, in kelvin of the output's units. A detector without noise
/// has the radiometer's level here, as its samples still need a weight.
double raw_sample_sigma(const Settings& settings, const Detector& detector);

}  // namespace ringscan
