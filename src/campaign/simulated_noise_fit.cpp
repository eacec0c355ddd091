#include "campaign/simulated_noise_fit.hpp"

namespace ringscan {
namespace {

class SkySubtraction final : public SourceFilter {
 public:
  SkySubtraction(SampleSource& streams, Observation& observation)
      : SourceFilter(streams), observation_(observation) {}

  Values values(std::size_t segment) override {
    const std::span total = std::get<SegmentValues<float>>(SourceFilter::values(segment)).first;
    rest_.resize(total.size());
    std::ranges::transform(total, observation_.sky(segment), rest_.begin(), std::minus());
    return SegmentValues<float>{rest_};
  }

 private:
  Observation& observation_;
  Array<float> rest_;
};

}  // namespace

std::vector<NoiseEstimate> fit_simulated_noise(const SimulationSetup& setup, SimulatedStreams& streams,
                                               int64_t realisation, CalibrationOptions calibration,
                                               MapMakerOptions& options) {
  SkySubtraction without_sky(streams.simulator, setup.observation);
  Replay replay = streams.replay(realisation);
  if (setup.mission.has_sky && setup.mission.reads_between_pixels()) {
    // The dipole goes with the sky, and a calibration puts it back.
    calibration.subtracted = Subtracted::dipole;
    replay = [&]() -> SampleSource& {
      streams.start(realisation);
      return without_sky;
    };
  }
  return fit_noise(setup.comm, replay, setup.mission.detectors, calibration, setup.observation, options);
}

}  // namespace ringscan
