#pragma once

#include "analysis/mapped_scan.hpp"
#include "simulation/dipole_subtraction.hpp"
#include "simulation/simulator.hpp"

namespace ringscan {

/// What the simulators of one job have in common. All of it must outlive them.
struct SimulationSetup {
  Comm comm;
  const Mission& mission;
  Observation& observation;
  std::vector<NoiseModel> models;
  Subtracted subtracted;
};

/// A simulator's streams, as the map-maker is to get them. All calls are collective.
class SimulatedStreams {
 public:
  explicit SimulatedStreams(const SimulationSetup& setup, Causes causes = Causes::all())
      : simulator(setup.comm, setup.mission, setup.observation, setup.models, causes),
        source_(simulator, setup.observation, setup.subtracted) {}

  SampleSource& start(int64_t realisation, Spins spins = Spins::all) {
    simulator.start(realisation, spins);
    return source_;
  }
  Replay replay(int64_t realisation) {
    return [this, realisation]() -> SampleSource& { return start(realisation); };
  }

  Simulator simulator;

 private:
  DipoleSubtraction source_;
};

}  // namespace ringscan
