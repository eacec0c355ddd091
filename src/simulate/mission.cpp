#include "simulate/mission.hpp"

#include "model/scan/continuous_pointing.hpp"
#include "model/scan/ring_pointing.hpp"

namespace ringscan {

double Mission::raw_sigma(const Detector& detector) const {
  const double level = detector.net_uk_sqrt_s > 0
                           ? detector.net_uk_sqrt_s * kMicro * to_units(TemperatureScale::cmb)
                           : radiometer.white_noise() * to_units(TemperatureScale::rayleigh_jeans);
  return level / std::sqrt(scan.sample_time_s());
}

double Mission::mean_raw_sigma() const {
  double sum = 0;
  for (const Detector& detector : detectors) sum += detector.net_uk_sqrt_s > 0 ? raw_sigma(detector) : 0;
  return sum / std::ssize(detectors);
}

ErrorSources Mission::error_sources() const {
  ErrorSources sources;
  for (const EffectDeclaration* effect : systematics.effects()) {
    for (const BudgetLine& line : effect->lines) {
      const Presence presence = line.presence(*this);
      if (presence != Presence::off)
        sources.push_back({line.name, effect->kind, presence == Presence::drawn});
    }
  }
  std::ranges::stable_partition(sources,
                                [](const ErrorSource& each) { return each.kind == EffectKind::noise; });
  return sources;
}

std::vector<const EffectDeclaration*> Mission::active_effects() const {
  const ErrorSources sources = error_sources();
  std::vector<const EffectDeclaration*> effects = systematics.effects();
  std::erase_if(effects, [&](const EffectDeclaration* effect) { return !effect->has_line_among(sources); });
  return effects;
}

int64_t Mission::margin_samples(const EffectDeclaration& effect) const {
  return effect.margin_s ? static_cast<int64_t>(std::ceil(effect.margin_s(*this) / scan.sample_time_s())) : 0;
}

int64_t Mission::margin_pieces(const EffectDeclaration& effect) const {
  if (!scan.continuous()) return 0;
  const int64_t pieces = (margin_samples(effect) + scan.samples_per_ring - 1) / scan.samples_per_ring;
  return std::min<int64_t>(pieces, scan.rings);
}

double Mission::longest_arc() const {
  double radius = 0;
  for (const Detector& each : detectors) radius = std::max(radius, norm(spin_motion(scan, each.beam)));
  return 2 * kPi / scan.samples_per_spin() * radius + scan.slow_turn_in_sample();
}

double Mission::common_fwhm_arcmin() const {
  // Equal widths give exactly that width, as only their differences are summed.
  const double first = detectors.front().beam.fwhm_arcmin;
  double excess = 0;
  for (const Detector& each : detectors) excess += each.beam.fwhm_arcmin - first;
  return first + excess / static_cast<double>(detectors.size());
}

double Mission::smoothing_arcmin(double fwhm_arcmin) const {
  return convolve ? std::sqrt(std::max(0.0, fwhm_arcmin * fwhm_arcmin - sky_fwhm_arcmin * sky_fwhm_arcmin))
                  : 0;
}

double Mission::least_smoothing_arcmin() const {
  double least = INFINITY;
  for (const Detector& each : detectors) {
    const Beam& beam = each.beam;
    least = std::min(least, beam.file.empty() ? beam.fwhm_arcmin / std::sqrt(beam.ellipticity) : 0);
  }
  return smoothing_arcmin(least);
}

Timeline Mission::timeline(Slab rings) const {
  Timeline cuts{grids};
  const int series_rings = scan.continuous() ? 0 : noise.series_rings;
  cuts.baseline_start.reserve(rings.size() * detectors.size() * baselines_per_ring + 1);
  for (int64_t ring = rings.begin; ring < rings.end; ++ring) {
    for (int32_t d = 0; d < std::ssize(detectors); ++d) {
      const double start_s = static_cast<double>(ring) * scan.ring_time_s();
      const Segment segment{d,
                            ring,
                            {},
                            scan.sample_time_s(),
                            !scan.continuous(),
                            detectors[d].noise,
                            noise.common,
                            start_s,
                            scan.spins_per_ring,
                            0,
                            static_cast<int32_t>(series_rings > 0 ? ring / series_rings : 0),
                            series_rings};
      if (scan.continuous()) {
        const int64_t left = scan.sample_count() - ring * scan.samples_per_ring;
        cuts.add_segment_of_baselines(segment, std::min<int64_t>(left, scan.samples_per_ring),
                                      scan.baseline_samples);
      } else {
        cuts.add_segment(segment, scan.samples_per_ring, baselines_per_ring);
      }
    }
  }
  return cuts;
}

std::unique_ptr<ModelPointing> Mission::pointing(const Timeline& timeline,
                                                 std::span<const Detector> beams) const {
  if (scan.continuous()) return std::make_unique<ContinuousPointing>(scan, beams, timeline);
  return std::make_unique<RingPointing>(scan, beams, timeline);
}

std::vector<NoiseModel> Mission::noise_models() const {
  std::vector<NoiseModel> models;
  const auto add = [&](const NoiseSpectrum& spectrum) {
    const auto same = std::ranges::find(models, spectrum, &NoiseModel::spectrum);
    const NoiseModel model = same != models.end() ? *same
                                                  : make_noise_model(spectrum, scan, noise.series_rings,
                                                                     noise.method, noise.halves);
    models.push_back(model);
  };
  for (const Detector& detector : detectors)
    add(detector.net_uk_sqrt_s > 0 ? detector.noise : NoiseSpectrum{});
  add(noise.common);
  return models;
}

}  // namespace ringscan
