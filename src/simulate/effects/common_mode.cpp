// One correlated signal in every detector, at their mean white level. The map-maker models it too, so its
// keys are among the noise's in run/settings.
#include <utility>

#include "simulate/effects/effect.hpp"
#include "simulate/effects/spin_average.hpp"

namespace ringscan {
namespace {

class CommonMode final : public Effect {
 public:
  explicit CommonMode(const EffectSetup& setup)
      : seed_(setup.mission.noise.seed),
        sigma_(static_cast<float>(setup.mission.mean_raw_sigma() /
                                  std::sqrt(setup.mission.scan.spins_per_ring))),
        source_(make_correlated_noise(setup.comm, setup.noise_models.back(), setup.rings)) {}

  void start(int64_t realisation, Spins /*spins*/) override {
    constexpr std::uint32_t kNoDetector = 0xFFFFFF;
    source_->start({seed_, Draw::white, static_cast<std::uint32_t>(realisation), kNoDetector});
    ring_ = -1;
  }

  void apply(const SampleBlock& block) override {
    for (const DetectorSamples& samples : block.detectors) {
      if (std::exchange(ring_, samples.segment().index) != samples.segment().index) {
        signal_ = average_(block.spins, samples.size(),
                           [&](const RingNoise& noise) { source_->fill(ring_, noise); });
      }
      for (std::size_t i = 0; i < signal_.size(); ++i) samples.total[i] += sigma_ * signal_[i];
    }
  }

 private:
  std::uint64_t seed_;
  float sigma_;
  std::unique_ptr<CorrelatedNoise> source_;
  SpinAverage average_;
  int64_t ring_ = -1;  ///< The ring that `signal_` was drawn for.
  std::span<const float> signal_;
};

}  // namespace

EffectDeclaration common_mode_effect() {
  const auto presence = [](const Mission& mission) {
    return mission.mean_raw_sigma() > 0 && !mission.noise.common.is_white() ? Presence::drawn : Presence::off;
  };
  return {.kind = EffectKind::noise, .lines = {{"common", presence}}, .make = make_effect<CommonMode>};
}

}  // namespace ringscan
