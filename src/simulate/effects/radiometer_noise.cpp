#include "base/dispatch.hpp"
#include "simulate/effects/effects.hpp"
#include "simulate/effects/spin_average.hpp"

namespace ringscan {
namespace {

// The rms of a segment's noise where the sky is 0, and its relative rise for each kelvin of local sky (eq.
// 1).
struct NoiseScale {
  float sigma;
  float sky_gain;
};

// Each sample has the white level of `sigmas`, unless that is null.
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
  RadiometerNoise(const Comm& comm, const Mission& mission, std::span<const NoiseModel> models, Slab rings,
                  bool has_white)
      : detectors_(mission.detectors),
        has_white_(has_white),
        piece_(mission.scan.continuous() ? mission.scan.samples_per_ring : 0),
        stream_{mission.noise.seed} {
    for (const Detector& each : detectors_) {
      const double sigma =
          each.net_uk_sqrt_s > 0 ? mission.raw_sigma(each) / std::sqrt(mission.scan.spins_per_ring) : 0;
      scales_.push_back({static_cast<float>(sigma), sky_gain_of(mission, each)});
    }
    for (const NoiseModel& model : models) sources_.push_back(make_correlated_noise(comm, model, rings));
  }

  void start(int64_t realisation, Spins spins) override {
    stream_.realisation = static_cast<std::uint32_t>(realisation);
    spins_ = spins;
    for (std::size_t d = 0; d < sources_.size(); ++d) {
      stream_.detector = detectors_[d].random_key();
      sources_[d]->start(stream_);
    }
  }

  void apply(const Recording& recording) override {
    const Segment& segment = recording.segment;
    const Detector& detector = detectors_[segment.detector];
    stream_.detector = detector.random_key();
    const auto white = white_(spins_, recording.sky.size(), [&](const RingNoise& noise) {
      if (!has_white_) return silence(noise);
      // By the samples' own numbers, so that it does not depend on how a continuous scan is cut.
      if (piece_ > 0)
        return fill_normal_across_parts(stream_.with(Draw::white, 0), segment.index * piece_, noise.mean);
      fill_normal(stream_.with(Draw::white, segment.index), 0, noise.mean);
      if (spins_ != Spins::all)
        fill_normal(stream_.with(Draw::white_difference, segment.index), 0, noise.half_difference);
    });
    const auto correlated = correlated_(spins_, recording.sky.size(), [&](const RingNoise& noise) {
      sources_.empty() ? silence(noise) : sources_[segment.detector]->fill(segment.index, noise);
    });
    const bool noisy = detector.net_uk_sqrt_s > 0;
    const Array<double>& sigmas = recording.level.of_sample;
    // A flag table's noise factor is in `recording.level`. It would make steps of the correlated noise's
    // offset.
    const NoiseScale own = scales_[segment.detector];
    add_noise(recording.sky.data(), white.data(), correlated.data(),
              noisy && !sigmas.empty() ? sigmas.data() : nullptr,
              {noisy ? static_cast<float>(recording.level.sigma) : 0, own.sky_gain},
              {own.sigma, builds_up(detector.noise) ? 0 : own.sky_gain}, recording.white.data(),
              recording.total.data(), std::ssize(white));
  }

 private:
  static void silence(const RingNoise& noise) {
    for (const std::span<float> values : {noise.mean, noise.half_difference}) std::ranges::fill(values, 0.0F);
  }

  std::span<const Detector> detectors_;
  bool has_white_;
  int64_t piece_;  ///< The samples in a piece of a continuous scan; 0 for rings.
  std::vector<std::unique_ptr<CorrelatedNoise>> sources_;
  std::vector<NoiseScale> scales_;  ///< Of each detector.
  RandomStream stream_;
  Spins spins_ = Spins::all;
  SpinAverage white_, correlated_;
};

}  // namespace

std::unique_ptr<Effect> make_radiometer_noise(const Comm& comm, const Mission& mission,
                                              std::span<const NoiseModel> models, Slab rings, Causes causes) {
  if (!causes.has(Cause::white) && !causes.has(Cause::correlated)) return nullptr;
  return std::make_unique<RadiometerNoise>(comm, mission,
                                           models.first(causes.has(Cause::correlated) ? models.size() : 0),
                                           rings, causes.has(Cause::white));
}

}  // namespace ringscan
