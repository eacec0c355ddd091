#include "simulate/simulator.hpp"

#include "base/log.hpp"
#include "base/timer.hpp"
#include "model/noise/ring_covariance.hpp"
#include "simulate/effects/effects.hpp"

namespace ringscan {

std::vector<NoiseModel> settle_noise_models(const Comm& comm, const Mission& mission) {
  const StageTimer timer("noise_setup");
  std::vector<NoiseModel> models;
  comm.together([&] { models = mission.noise_models(); });
  double worst_error = 0;
  for (const NoiseModel& model : models) {
    if (model.method == NoiseMethod::rings) worst_error = std::max(worst_error, model.covariance_error);
  }
  if (worst_error > kRingCovarianceBound) {
    log_warning(fmt::format(
        "with {} spins a ring, noise.method = rings errs by {:.1f}% in the covariance; samples is exact",
        mission.scan.spins_per_ring, 100 * worst_error));
  }
  return models;
}

Simulator::Simulator(const Comm& comm, const Mission& mission, Observation& observation,
                     std::span<const NoiseModel> models, Causes causes)
    : SourceFilter(observation), observation_(observation), yields_white_(causes.has(Cause::white)) {
  const StageTimer timer("noise_setup");
  const Slab rings = observation.layout().mine;
  const Causes on = causes & mission.causes();
  effects_.push_back(make_optics(comm, mission, timeline(), observation.signal().whole_sky(), on));
  effects_.push_back(make_gain(mission, on));
  effects_.push_back(make_pickup(mission, on));
  // The radiometer also makes the W of streams without noise.
  effects_.push_back(make_radiometer_noise(comm, mission, models.first(models.size() - 1), rings, causes));
  if (causes.has(Cause::common)) effects_.push_back(make_common_mode(comm, mission, models.back(), rings));
  for (std::size_t k = 0; k < mission.systematics.added.size(); ++k)
    effects_.push_back(make_added(mission, k, on));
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
  std::copy_n(sky.data(), sky.size(), total_.data());
  for (const auto& effect : effects_)
    effect->apply({segment, timeline().segments[segment], level_, sky, white_, total_});
  return SegmentValues<float>{total_, yields_white_ ? std::span(white_) : std::span<float>()};
}

BeamAccuracy Simulator::accuracy() const {
  BeamAccuracy whole = observation_.signal().accuracy();
  for (const auto& effect : effects_)
    whole = {std::max(whole.mmax, effect->accuracy().mmax),
             std::hypot(whole.error, effect->accuracy().error)};
  return whole;
}

}  // namespace ringscan
