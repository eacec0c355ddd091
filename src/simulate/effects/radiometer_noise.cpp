// Each detector's own white and correlated noise. The map-maker models both, so their keys are among the
// noise's in run/settings.
#include "base/dispatch.hpp"
#include "simulate/effects/effect.hpp"
#include "simulate/effects/spin_average.hpp"
#include "simulate/noise/passage_noise.hpp"

namespace ringscan {
namespace {

// By the paper's eq. 1, noise has the rms `sigma` where the sky is 0, and rises by the share `sky_gain` for
// each kelvin of the local sky.
struct NoiseScale {
  float sigma;
  float sky_gain;
};

// `sigmas` is null, or gives each sample a white level in place of `of_white.sigma`.
RINGSCAN_DISPATCHED void add_noise(const float* sky, const float* unit_white, const float* unit_correlated,
                                   const double* sigmas, NoiseScale of_white, NoiseScale of_correlated,
                                   float* __restrict white, float* __restrict total, int64_t count) {
  for (int64_t i = 0; i < count; ++i) {
    const float sigma = sigmas != nullptr ? static_cast<float>(sigmas[i]) : of_white.sigma;
    white[i] = sky[i] + sigma * (1 + of_white.sky_gain * sky[i]) * unit_white[i];
    total[i] = (white[i] + (total[i] - sky[i])) +
               of_correlated.sigma * (1 + of_correlated.sky_gain * sky[i]) * unit_correlated[i];
  }
}

// A thermal drift, or noise steeper than 1/f, builds up an offset without bound. It is added to the signal:
// were it scaled by the local sky, it would act as a drift of the gain.
bool builds_up(const NoiseSpectrum& noise) {
  return noise.drift_hz > 0 || noise.slope > 1;
}

float sky_gain_of(const Mission& mission, const Detector& detector) {
  Radiometer radiometer = mission.radiometer;
  if (detector.frequency_ghz > 0) radiometer.frequency_ghz = detector.frequency_ghz;
  return static_cast<float>(
      scale_factor(mission.units, TemperatureScale::rayleigh_jeans, radiometer.frequency_ghz) /
      radiometer.system_k());
}

class RadiometerNoise final : public Effect {
 public:
  explicit RadiometerNoise(const EffectSetup& setup)
      : mission_(setup.mission),
        has_white_(includes(setup.sources, "white")),
        has_correlated_(includes(setup.sources, "correlated")) {
    for (const Detector& each : mission_.detectors) {
      const double sigma =
          each.net_uk_sqrt_s > 0 ? mission_.raw_sigma(each) / std::sqrt(mission_.scan.spins_per_ring) : 0;
      scales_.push_back({static_cast<float>(sigma), sky_gain_of(mission_, each)});
    }
    for (const NoiseModel& model : setup.noise_models.first(mission_.detectors.size())) {
      const bool by_passages = model.method == NoiseMethod::passages;
      generators_.push_back(
          has_correlated_ || by_passages ? make_correlated_noise(setup.comm, model, setup.rings) : nullptr);
      of_passages_.push_back(by_passages ? static_cast<PassageNoise*>(generators_.back().get()) : nullptr);
    }
  }

  void start(int64_t realisation, Spins /*spins*/) override {
    for (std::size_t d = 0; d < generators_.size(); ++d) {
      if (generators_[d]) generators_[d]->start(stream_of(mission_.detectors[d], realisation));
    }
  }

  void apply(const SampleBlock& block) override {
    for (const DetectorSamples& samples : block.detectors) add_to(samples, block.realisation, block.spins);
  }

  bool draws_sums() const override { return std::ranges::any_of(of_passages_, std::identity()); }

  bool is_summed(const SegmentGeometry& segment) const override {
    // Sums leave out how the local sky scales the noise, which is therefore kept to this share.
    constexpr float kMostScaling = 1e-3;
    const int32_t detector = segment.segment().detector;
    return of_passages_[detector] != nullptr && segment.passage_spreads() != nullptr &&
           scales_[detector].sky_gain * segment.brightest() <= kMostScaling;
  }

  std::span<const float> sums(const SegmentGeometry& segment, const PassageList& passages) override {
    const int32_t detector = segment.segment().detector;
    const bool has_white = has_white_ && segment.detector().net_uk_sqrt_s > 0;
    return of_passages_[detector]->sums(segment.segment().index, passages, *segment.passage_spreads(),
                                        {has_white ? static_cast<float>(segment.white_level().sigma) : 0,
                                         has_correlated_ ? scales_[detector].sigma : 0});
  }

 private:
  static void silence(const RingNoise& noise) {
    for (const std::span<float> values : {noise.mean, noise.half_difference}) std::ranges::fill(values, 0.0F);
  }

  RandomStream stream_of(const Detector& detector, int64_t realisation) const {
    return {mission_.noise.seed, Draw::white, static_cast<std::uint32_t>(realisation), detector.random_key()};
  }

  void add_to(const DetectorSamples& samples, int64_t realisation, Spins spins) {
    const Segment& segment = samples.segment();
    const Detector& detector = samples.detector();
    const RandomStream stream = stream_of(detector, realisation);
    const auto white = white_(spins, samples.size(), [&](const RingNoise& noise) {
      if (!has_white_) return silence(noise);
      // A continuous scan's deviates have their samples' numbers, so that they do not depend on its pieces.
      if (mission_.scan.continuous())
        return fill_normal_across_parts(stream, samples.first_sample(), noise.mean);
      fill_normal(stream.with(Draw::white, segment.index), 0, noise.mean);
      if (spins != Spins::all)
        fill_normal(stream.with(Draw::white_difference, segment.index), 0, noise.half_difference);
    });
    const auto correlated = correlated_(spins, samples.size(), [&](const RingNoise& noise) {
      has_correlated_ ? generators_[segment.detector]->fill(segment.index, noise) : silence(noise);
    });
    const bool noisy = detector.net_uk_sqrt_s > 0;
    // A flag table's noise factors are in `level`, and scale the white noise alone. In the correlated noise
    // they would turn its offset into steps.
    const WhiteLevel& level = samples.white_level();
    const NoiseScale own = scales_[segment.detector];
    const float white_sigma = noisy ? static_cast<float>(level.sigma) : 0;
    if (is_summed(samples)) return add_with_sums(samples, white, correlated, {white_sigma, own.sigma});
    add_noise(samples.sky().data(), white.data(), correlated.data(),
              noisy && !level.of_sample.empty() ? level.of_sample.data() : nullptr,
              {white_sigma, own.sky_gain}, {own.sigma, builds_up(detector.noise) ? 0 : own.sky_gain},
              samples.white.data(), samples.total.data(), samples.size());
  }

  // Adds noise that has the sums of its passages, and within them follows these samples of unit level.
  void add_with_sums(const DetectorSamples& samples, std::span<const float> unit_white,
                     std::span<const float> unit_correlated, NoiseLevels levels) {
    whole_.resize(samples.size());
    for (int64_t i = 0; i < samples.size(); ++i) {
      samples.white[i] = levels.white * unit_white[i];
      whole_[i] = samples.white[i] + levels.correlated * unit_correlated[i];
    }
    const PassageShapes& passages = samples.passages();
    passages.impose(sums(samples, passages.list()), samples.placement(), whole_, samples.white);
    std::ranges::transform(samples.total, whole_, samples.total.begin(), std::plus());
    std::ranges::transform(samples.white, samples.sky(), samples.white.begin(), std::plus());
  }

  const Mission& mission_;
  bool has_white_, has_correlated_;
  std::vector<std::unique_ptr<CorrelatedNoise>>
      generators_;                          ///< A detector has none if nothing is asked of it.
  std::vector<PassageNoise*> of_passages_;  ///< These are the generators of that method, and null for others.
  std::vector<NoiseScale> scales_;
  SpinAverage white_, correlated_;
  Array<float> whole_;
};

}  // namespace

EffectDeclaration radiometer_noise_effect() {
  const auto white = [](const Mission& mission) {
    return mission.mean_raw_sigma() > 0 ? Presence::drawn : Presence::off;
  };
  const auto correlated = [](const Mission& mission) {
    const auto drifts = [](const Detector& each) { return each.net_uk_sqrt_s > 0 && !each.noise.is_white(); };
    return std::ranges::any_of(mission.detectors, drifts) ? Presence::drawn : Presence::off;
  };
  return {.kind = EffectKind::noise,
          .lines = {{"white", white}, {"correlated", correlated}},
          .make = make_effect<RadiometerNoise>};
}

}  // namespace ringscan
