#include "simulation/simulator.hpp"

#include "core/log.hpp"
#include "core/timer.hpp"
#include "noise/ring_covariance.hpp"
#include "simulation/effects/effects.hpp"

namespace ringscan {

Simulator::Simulator(const Comm& comm, const Mission& mission, Observation& observation, bool warns)
    : SourceFilter(observation), observation_(observation) {
  const StageTimer timer("noise_setup");
  std::vector<NoiseModel> models;
  comm.together([&] { models = mission.noise_models(); });
  double worst_error = 0;
  for (const NoiseModel& model : models) {
    if (model.method == NoiseMethod::rings) worst_error = std::max(worst_error, model.covariance_error);
  }
  if (warns && worst_error > kRingCovarianceBound) {
    log_warning(fmt::format(
        "with {} spins a ring, noise.method = rings errs by {:.1f}% in the covariance; samples is exact",
        mission.scan.spins_per_ring, 100 * worst_error));
  }
  const Slab rings = observation.layout().mine;
  effects_.push_back(make_radiometer_noise(comm, mission, std::span(models).first(models.size() - 1), rings));
  effects_.push_back(make_common_mode(comm, mission, models.back(), rings));
  std::erase(effects_, nullptr);
}

void Simulator::start(int64_t realisation, Spins spins) {
  const StageTimer timer("noise");
  for (const auto& effect : effects_) effect->start(realisation, spins);
}

Values Simulator::values(std::size_t segment) {
  const StageTimer timer("noise");
  const std::span<const float> sky = observation_.sky(segment);
  observation_.find_level(segment, level_);
  white_.resize(sky.size());
  total_.resize(sky.size());
  std::ranges::copy(sky, total_.begin());
  for (const auto& effect : effects_)
    effect->apply({timeline().segments[segment], level_, sky, white_, total_});
  return SegmentValues<float>{total_, white_};
}

}  // namespace ringscan
