#include "simulation/stream_simulator.hpp"

#include <algorithm>

#include "core/dispatch.hpp"
#include "core/log.hpp"
#include "core/timer.hpp"
#include "noise/ring_harmonics.hpp"
#include "simulation/observation.hpp"

namespace ringscan {
namespace {

constexpr std::uint32_t kCommonModeId = 0xFFFFFF;

// Turns unit white and correlated noise into the streams W and T. Eq. 1 scales both by the local sky.
// Each sample has its own E in `sigmas`, or else `sigma`.
RINGSCAN_DISPATCHED void make_streams(const float* sky, const double* sigmas, float sigma, float sky_gain,
                                      float* __restrict white, float* __restrict correlated, int64_t count) {
  for (int64_t i = 0; i < count; ++i) {
    const float level = (sigmas != nullptr ? static_cast<float>(sigmas[i]) : sigma) * (1 + sky_gain * sky[i]);
    white[i] = sky[i] + level * white[i];
    correlated[i] = white[i] + level * correlated[i];
  }
}

}  // namespace

std::vector<NoiseModel> noise_models(const Settings& settings) {
  const bool halves = std::ranges::count(settings.map.splits, Split::half_ring) > 0;
  std::vector<NoiseModel> models;
  const auto add = [&](const NoiseSpectrum& spectrum) {
    const auto same = std::ranges::find(models, spectrum, &NoiseModel::spectrum);
    const NoiseModel model = same != models.end()
                                 ? *same
                                 : make_noise_model(spectrum, settings.scan, settings.noise.series_rings,
                                                    settings.noise.method, halves);
    models.push_back(model);
  };
  for (const Detector& detector : settings.detectors)
    add(detector.net_uk_sqrt_s > 0 ? detector.noise : NoiseSpectrum{});
  add({settings.noise.common_knee_hz, settings.noise.common_slope});
  return models;
}

StreamSimulator::StreamSimulator(const Comm& comm, const Settings& settings, Slab rings,
                                 const Samples& samples, std::span<const float> sky)
    : samples_(samples),
      sky_(sky),
      detectors_(settings.detectors),
      sky_gain_(static_cast<float>(scale_factor(settings.output.units, TemperatureScale::rayleigh_jeans,
                                                settings.radiometer.frequency_ghz) /
                                   settings.radiometer.system_k())),
      stream_{settings.run.seed} {
  const StageTimer timer("noise_setup");
  comm.together([&] { models_ = noise_models(settings); });
  double worst_error = 0;
  for (const NoiseModel& model : models_) {
    sources_.push_back(make_correlated_noise(comm, model, rings));
    if (model.method == NoiseMethod::rings) worst_error = std::max(worst_error, model.covariance_error);
  }
  if (worst_error > kRingCovarianceBound) {
    log_warning(fmt::format(
        "with {} spins a ring, noise.method = rings errs by {:.1f}% in the covariance; samples is exact",
        settings.scan.spins_per_ring, 100 * worst_error));
  }

  double summed_sigma = 0;
  for (const Detector& detector : detectors_) {
    if (detector.net_uk_sqrt_s > 0) summed_sigma += raw_sample_sigma(settings, detector);
  }
  if (!models_.back().spectrum.is_white()) {
    common_sigma_ =
        static_cast<float>(summed_sigma / std::ssize(detectors_) / std::sqrt(settings.scan.spins_per_ring));
  }
  for (Array<float>* ring : {&white_, &correlated_, &common_, &half_difference_}) {
    ring->resize(settings.scan.samples_per_ring);
  }
}

void StreamSimulator::start(int64_t realisation, Spins spins) {
  const StageTimer timer("noise");
  stream_.realisation = static_cast<std::uint32_t>(realisation);
  spins_ = spins;
  for (std::size_t d = 0; d < sources_.size(); ++d) {
    stream_.detector = d < detectors_.size() ? detectors_[d].id : kCommonModeId;
    sources_[d]->start(stream_);
  }
}

void StreamSimulator::add_half_difference(Array<float>& noise) const {
  const float sign = spins_ == Spins::first_half ? 1 : -1;
  for (std::size_t i = 0; i < noise.size(); ++i) noise[i] += sign * half_difference_[i];
}

void StreamSimulator::draw_correlated(CorrelatedNoise& source, int64_t ring, Array<float>& noise) {
  source.fill(ring, {noise, spins_ == Spins::all ? std::span<float>() : half_difference_});
  if (spins_ != Spins::all) add_half_difference(noise);
}

SegmentValues<float> StreamSimulator::operator()(std::size_t segment_number) {
  const StageTimer timer("noise");
  const Segment& segment = samples_.segments[segment_number];
  const Detector& detector = detectors_[segment.detector];
  const Slab range = samples_.samples_of(segment);

  stream_.detector = detector.id;
  fill_normal(stream_.with(Draw::white, segment.index), 0, white_);
  if (spins_ != Spins::all) {
    fill_normal(stream_.with(Draw::white_difference, segment.index), 0, half_difference_);
    add_half_difference(white_);
  }
  draw_correlated(*sources_[segment.detector], segment.index, correlated_);

  const bool noisy = detector.net_uk_sqrt_s > 0;
  make_streams(&sky_[range.begin], noisy && !samples_.sigma.empty() ? &samples_.sigma[range.begin] : nullptr,
               noisy ? static_cast<float>(segment.sigma) : 0, sky_gain_, white_.data(), correlated_.data(),
               range.size());

  if (common_sigma_ > 0) {
    if (segment.detector == 0) draw_correlated(*sources_.back(), segment.index, common_);
    for (int64_t i = 0; i < range.size(); ++i) correlated_[i] += common_sigma_ * common_[i];
  }
  return {correlated_, white_};
}

}  // namespace ringscan
