#include <utility>
#include "simulate/effects/effects.hpp"
#include "simulate/effects/spin_average.hpp"

namespace ringscan {
namespace {

// One correlated signal in every detector, at their mean white level.
class CommonMode final : public Effect {
 public:
  CommonMode(const Comm& comm, const Mission& mission, const NoiseModel& model, Slab rings)
      : seed_(mission.noise.seed),
        sigma_(static_cast<float>(mission.mean_raw_sigma() / std::sqrt(mission.scan.spins_per_ring))),
        source_(make_correlated_noise(comm, model, rings)) {}

  void start(int64_t realisation, Spins spins) override {
    constexpr std::uint32_t kNoDetector = 0xFFFFFF;
    source_->start({seed_, Draw::white, static_cast<std::uint32_t>(realisation), kNoDetector});
    spins_ = spins;
    ring_ = -1;
  }

  void apply(const Recording& recording) override {
    if (std::exchange(ring_, recording.segment.index) != recording.segment.index)
      signal_ = average_(spins_, recording.total.size(),
                         [&](const RingNoise& noise) { source_->fill(ring_, noise); });
    for (std::size_t i = 0; i < signal_.size(); ++i) recording.total[i] += sigma_ * signal_[i];
  }

 private:
  std::uint64_t seed_;
  float sigma_;
  std::unique_ptr<CorrelatedNoise> source_;
  Spins spins_ = Spins::all;
  SpinAverage average_;
  int64_t ring_ = -1;  ///< That of `signal_`.
  std::span<const float> signal_;
};

}  // namespace

std::unique_ptr<Effect> make_common_mode(const Comm& comm, const Mission& mission, const NoiseModel& model,
                                         Slab rings) {
  if (model.spectrum.is_white()) return nullptr;
  return std::make_unique<CommonMode>(comm, mission, model, rings);
}

}  // namespace ringscan
