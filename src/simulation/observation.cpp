#include "simulation/observation.hpp"

#include <algorithm>
#include <cmath>

#include "core/log.hpp"
#include "core/random.hpp"
#include "io/flag_table.hpp"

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

// A lost ring is lost to every detector; a flagged sample to its own.
void flag_at_random(const Settings& settings, Samples& samples) {
  const Settings::Flags& flags = settings.flags;
  if (flags.ring_fraction == 0 && flags.sample_fraction == 0) return;
  for (const Segment& segment : samples.segments) {
    const bool lost = uniform_deviate({flags.seed, Draw::lost_rings}, segment.index) < flags.ring_fraction;
    if (!lost && flags.sample_fraction == 0) continue;
    const RandomStream stream{flags.seed, Draw::flagged_samples, 0, settings.detectors[segment.detector].id,
                              static_cast<std::uint32_t>(segment.index)};
    const Slab range = samples.samples_of(segment);
    for (int64_t i = 0; i < range.size(); ++i) {
      if (lost || uniform_deviate(stream, i) < flags.sample_fraction) flag(samples, range.begin + i);
    }
  }
}

void apply_flag_table(const Settings& settings, const std::vector<FlagRule>& rules, Slab rings,
                      Samples& samples) {
  const Slab whole_ring{0, settings.scan.samples_per_ring};
  const auto splits_a_ring = [&](const FlagRule& rule) {
    return !rule.lost && overlap(rule.samples, whole_ring) != whole_ring;
  };
  if (std::ranges::any_of(rules, splits_a_ring)) {
    for (const Segment& segment : samples.segments)
      samples.sigma.insert(samples.sigma.end(), whole_ring.size(), segment.sigma);
  }
  const int64_t detectors = std::ssize(settings.detectors);
  for (const FlagRule& rule : rules) {
    const Slab mine = overlap(rule.rings, rings);
    const Slab phases = overlap(rule.samples, whole_ring);
    for (int64_t k = (mine.begin - rings.begin) * detectors; k < (mine.end - rings.begin) * detectors; ++k) {
      Segment& segment = samples.segments[k];
      if (rule.detector >= 0 && rule.detector != segment.detector) continue;
      const int64_t first = samples.samples_of(segment).begin;
      if (!rule.lost && samples.sigma.empty()) segment.sigma *= rule.noise_factor;
      for (int64_t s = first + phases.begin; s < first + phases.end; ++s) {
        if (rule.lost) {
          flag(samples, s);
        } else if (!samples.sigma.empty()) {
          samples.sigma[s] *= rule.noise_factor;
        }
      }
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
  std::vector<FlagRule> rules;
  comm.together([&] {
    rules = read_flag_table(settings);
    observation.samples = point_rings(settings, observation.rings);
    add_segments(settings, observation.rings, observation.samples);
  });
  observation.sky = observe_sky(comm, settings, observation.rings, observation.samples);
  if (!settings.sky.map.empty()) flag_missing_sky(comm, observation);
  comm.together([&] {
    flag_at_random(settings, observation.samples);
    apply_flag_table(settings, rules, observation.rings, observation.samples);
  });
  return observation;
}

}  // namespace ringscan
