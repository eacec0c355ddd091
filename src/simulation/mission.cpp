#include "simulation/mission.hpp"

#include "scan/continuous_pointing.hpp"
#include "scan/ring_pointing.hpp"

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

Timeline Mission::timeline(Slab rings) const {
  Timeline cuts{grids};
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
                            scan.spins_per_ring};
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

std::unique_ptr<ModelPointing> Mission::pointing(const Timeline& timeline) const {
  if (scan.continuous()) return std::make_unique<ContinuousPointing>(scan, detectors, timeline);
  return std::make_unique<RingPointing>(scan, detectors, timeline);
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
