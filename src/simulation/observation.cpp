#include "simulation/observation.hpp"

#include <algorithm>
#include <cmath>

#include "core/log.hpp"
#include "io/flagger.hpp"

#include "simulation/pointing.hpp"
#include "simulation/sky_signal.hpp"

namespace ringscan {
namespace {

void flag(Samples& samples, int64_t sample) {
  samples.pixel[sample] = -1;
  if (!samples.crossing_pixel.empty()) samples.crossing_pixel[sample] = -1;
}

void add_segments(const Settings& settings, Slab rings, Samples& samples) {
  const ScanStrategy& scan = settings.scan;
  const int baselines = settings.destripe.baselines_per_ring;
  samples.baseline_start.reserve(rings.size() * settings.detectors.size() * baselines + 1);
  for (int64_t ring = rings.begin; ring < rings.end; ++ring) {
    for (int32_t d = 0; d < std::ssize(settings.detectors); ++d) {
      const Detector& detector = settings.detectors[d];
      const double sigma = raw_sample_sigma(settings, detector) / std::sqrt(scan.spins_per_ring);
      samples.add_segment({d, ring, {}, sigma, scan.sample_time_s(), true, detector.noise},
                          scan.samples_per_ring, baselines);
    }
  }
}

void flag_missing_sky(const Comm& comm, Observation& observation) {
  int64_t missing = 0;
  for (int64_t s = 0; s < std::ssize(observation.sky); ++s) {
    if (std::isfinite(observation.sky[s])) continue;
    observation.sky[s] = 0;
    flag(observation.samples, s);
    ++missing;
  }
  missing = comm.sum(missing);
  if (missing > 0)
    log_warning(fmt::format("{} samples look where sky.map has no value, and are flagged", missing));
}

}  // namespace

double raw_sample_sigma(const Settings& settings, const Detector& detector) {
  const double frequency_ghz = settings.radiometer.frequency_ghz;
  const TemperatureScale units = settings.output.units;
  const double level =
      detector.net_uk_sqrt_s > 0
          ? detector.net_uk_sqrt_s * kMicro * scale_factor(TemperatureScale::cmb, units, frequency_ghz)
          : settings.radiometer.white_noise() *
                scale_factor(TemperatureScale::rayleigh_jeans, units, frequency_ghz);
  return level / std::sqrt(settings.scan.sample_time_s());
}

Observation observe(const Comm& comm, const Settings& settings) {
  Observation observation;
  observation.rings = comm.slab_of(settings.scan.rings);
  std::optional<Flagger> flagger;
  comm.together([&] {
    flagger.emplace(settings);
    observation.samples = point_rings(settings, observation.rings);
    add_segments(settings, observation.rings, observation.samples);
  });
  observation.sky = observe_sky(comm, settings, observation.rings, observation.samples);
  if (!settings.sky.map.empty()) flag_missing_sky(comm, observation);
  comm.together([&] {
    Samples& samples = observation.samples;
    for (std::size_t k = 0; k < samples.segments.size(); ++k) {
      const Segment& segment = samples.segments[k];
      flagger->flag(samples, k, {segment.index, 0, settings.detectors[segment.detector].id});
    }
    flagger->scale_noise(samples);
  });
  return observation;
}

}  // namespace ringscan
