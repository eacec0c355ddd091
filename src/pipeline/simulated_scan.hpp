#pragma once

#include "pipeline/mapped_scan.hpp"
#include "simulation/observation.hpp"

namespace ringscan {

/// All that a simulation builds once, however many realisations follow. Construction is collective.
struct SimulatedScan : MappedScan {
  SimulatedScan(const Comm& comm, const Settings& settings, Observation observation,
                const MapMakerOptions& options);

  Slab rings;
  Array<float> sky_stream;  ///< G
};

/// Adds what the settings alone say of the sampling and the noise.
void describe_simulation(const Settings& settings, Summary& summary);

}  // namespace ringscan
