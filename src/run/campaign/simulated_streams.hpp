#pragma once

#include "analyse/fitted_noise.hpp"
#include "analyse/null_tests.hpp"
#include "simulate/dipole_subtraction.hpp"
#include "simulate/simulator.hpp"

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
        source_(simulator, setup.observation, setup.subtracted),
        surveys_(setup.mission.scan.surveys()),
        setup_(setup) {}

  SampleSource& start(int64_t realisation, Spins spins = Spins::all) {
    simulator.start(realisation, spins);
    return source_;
  }
  Replay replay(int64_t realisation) {
    return [this, realisation]() -> SampleSource& { return start(realisation); };
  }
  NullTestData null_test_data(int64_t realisation) {
    return {surveys_, [this, realisation](int spins) -> SampleSource& {
              return start(realisation, static_cast<Spins>(spins));
            }};
  }
  std::vector<NoiseEstimate> fit_noise(int64_t realisation, const CalibrationOptions& calibration,
                                       MapMakerOptions& options) {
    DipoleSubtraction sky(setup_.observation, setup_.subtracted);
    return ringscan::fit_noise(
        setup_.comm, replay(realisation), [&](std::size_t segment) { return sky.values(segment); },
        setup_.mission.detectors, calibration, setup_.observation, options);
  }
  /// The destriped map alone.
  SkyMap map_with(MappedScan& scan, int64_t realisation) {
    Destriping work;
    // A calibrator bins the streams for itself.
    if (scan.calibrator) {
      scan.calibrator->fit(replay(realisation), scan.white_level, work, false);
    } else {
      scan.map_maker.bin(start(realisation), 1, work);
      scan.map_maker.destripe({&work, 1});
    }
    return std::move(work.destriped);
  }

  Simulator simulator;

 private:
  DipoleSubtraction source_;
  std::vector<int32_t> surveys_;
  const SimulationSetup& setup_;
};

}  // namespace ringscan
