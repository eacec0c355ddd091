#include "pipeline/memory_model.hpp"

#include <algorithm>
#include <set>

#include "harmonics/power_spectrum.hpp"
#include "io/flag_table.hpp"
#include "io/simulated_streams_file.hpp"
#include "mapping/noise_prior.hpp"
#include "simulation/observation.hpp"
#include "simulation/sky_signal.hpp"
#include "simulation/stream_simulator.hpp"

namespace ringscan {
namespace {

// The solved harmonics end at a frequency, so a stretch of a long ring has about the same share of them.
double harmonics_share(const Settings& settings) {
  const int length = std::min(settings.scan.samples_per_ring, 1 << 16);
  const HarmonicBasis basis(length, true);
  const auto precisions =
      harmonic_precisions(settings.detectors.front().noise, settings.scan.sample_time_s(), basis, length);
  return static_cast<double>(precisions.size()) / length;
}

}  // namespace

MemoryModel::MemoryModel(Settings settings, Command command)
    : settings_(std::move(settings)), command_(command), noise_(noise_models(settings_)) {
  const bool finer = settings_.crossing_grid() != settings_.map.grid;
  map_ = estimate_footprint(settings_, settings_.map.grid);
  crossings_ = finer ? estimate_footprint(settings_, settings_.crossing_grid()) : map_;
  if (settings_.destripe.method == DestripeMethod::optimal) harmonics_share_ = harmonics_share(settings_);

  std::set<double> levels, factors{1};
  for (const Detector& detector : settings_.detectors) levels.insert(raw_sample_sigma(settings_, detector));
  for (const FlagRule& rule : read_flag_table(settings_)) {
    if (rule.lost) continue;
    factors.insert(rule.noise_factor);
    sample_sigmas_ = sample_sigmas_ || rule.samples.size() < settings_.scan.samples_per_ring;
  }
  count_tables(levels.size() * factors.size());
  const int64_t segments = settings_.scan.rings * std::ssize(settings_.detectors);
  samples_ = static_cast<double>(segments) * settings_.scan.samples_per_ring;
  baselines_ = segments * settings_.destripe.baselines_per_ring;
}

MemoryModel::MemoryModel(Settings settings, const StreamsProbe& probe)
    : settings_(std::move(settings)),
      command_(Command::destripe),
      samples_(static_cast<double>(probe.samples)) {
  const Samples& part = probe.part.samples;
  probed_parts_ = samples_ / static_cast<double>(part.pixel.size());
  baselines_ = std::llround(probed_parts_ * static_cast<double>(part.baseline_count()));
  value_bytes_ = sizeof(double) + (probe.part.simulated ? 2 * sizeof(float) : 0);
  map_ = extrapolate_footprint(part, part.pixel, part.grid, probed_parts_);
  crossings_ = part.crossing_pixel.empty()
                   ? map_
                   : extrapolate_footprint(part, part.crossing_pixel, part.crossing_grid, probed_parts_);
  sample_sigmas_ = !part.sigma.empty();
  std::set<double> levels;
  for (const Segment& segment : part.segments) levels.insert(segment.sigma);
  count_tables(sample_sigmas_ ? SIZE_MAX : levels.size());
}

void MemoryModel::count_tables(std::size_t sigmas) {
  const bool finer = settings_.crossing_grid() != settings_.map.grid;
  const auto distinct = static_cast<int>(std::min<std::size_t>(sigmas, 10));
  uniform_ = distinct == 1 && !settings_.map.polarised;
  own_tables_ = settings_.destripe.weights == CrossingWeights::pairs && distinct > 1 ? distinct
                : finer                                                              ? 1
                                                                                     : 0;
}

double MemoryModel::matrix_entries() const {
  return crossings_.matrix_fill * static_cast<double>(baselines()) * static_cast<double>(baselines());
}

double MemoryModel::rings_on_busiest(int ranks) const {
  if (command_ == Command::destripe) return probed_parts_ / ranks;
  return static_cast<double>(even_slab(settings_.scan.rings, 0, ranks).size());
}

double MemoryModel::samples_on_busiest(int ranks) const {
  if (command_ == Command::destripe) return samples_ / ranks;
  return samples() * rings_on_busiest(ranks) / settings_.scan.rings;
}

double MemoryModel::assembled_bytes(int ranks) const {
  return 12 * matrix_entries() / ranks + 3 * 8 * 128 * static_cast<double>(baselines());
}

MemoryModel::TableBytes MemoryModel::table_bytes(const Footprint& footprint, int ranks) const {
  const double stokes = settings_.map.polarised ? 3 : 1;
  const double pixels = footprint.pixels / ranks;
  const double slots = footprint.touched(rings_on_busiest(ranks));
  const double foreign = (ranks - 1.0) / ranks;
  const double cells = footprint.cells / ranks;
  const double cell_bytes = uniform_ ? 8 : 8 + 8 * stokes;
  const bool pairs = settings_.destripe.weights == CrossingWeights::pairs;
  const bool gains = pairs || settings_.map.polarised || !settings_.destripe.mask.empty();
  const double streams = &footprint == &map_ ? 2 : 1;
  return {
      .kept = (sample_sigmas_ ? 12 : 4) * samples_on_busiest(ranks) + cell_bytes * cells +
              (gains ? 12 : 4) * slots +
              (settings_.map.polarised ? 60
               : pairs                 ? 20
                                       : 12) *
                  pixels,
      .building = ranks == 1 ? 12 * slots : std::max(8.0, cell_bytes - 8) * cells * (1 + foreign),
      .binning = 8 * stokes * streams * slots * (1 + foreign),
  };
}

double MemoryModel::data_bytes(int ranks, double solver_bytes, int batch) const {
  const bool polarised = settings_.map.polarised;
  const bool finer = settings_.crossing_grid() != settings_.map.grid;
  const double samples = samples_on_busiest(ranks);
  const double pixel_numbers = (finer ? 8 : 4) * samples;
  const double stokes_and_sigma = ((polarised ? 8 : 0) + (sample_sigmas_ ? 8 : 0)) * samples;
  const double observing = pixel_numbers + stokes_and_sigma +
                           (command_ == Command::destripe ? 0 : sky_memory_bytes(settings_, ranks));
  const double sky = value_bytes_ * samples;
  double noise = 0;
  for (const NoiseModel& model : noise_) noise += noise_memory_bytes(model, settings_.scan.rings, ranks);
  if (command_ == Command::simulate)
    return std::max(observing, pixel_numbers + stokes_and_sigma + sky + noise);

  const TableBytes map = table_bytes(map_, ranks);
  const TableBytes crossings = table_bytes(crossings_, ranks);
  const double kept = sky + stokes_and_sigma + map.kept + own_tables_ * crossings.kept;
  const double building = kept + (own_tables_ > 0 ? crossings.building + 4 * samples : map.building);

  // Each rank holds four whole vectors of baselines, and about a dozen of its own share.
  const double vectors = static_cast<double>(baselines()) * (36 + (ranks > 1 ? 8 : 0) + 96.0 / ranks);
  const double one_map = 8 * (polarised ? 3 : 1) * map_.pixels / ranks;
  const bool spectra = command_ == Command::mc ? settings_.mc.spectra : settings_.output.spectra;
  const double maps =
      (command_ == Command::mc ? 14 + 3 * batch : 6.5) * one_map +
      (spectra ? one_map + power_spectrum_memory_bytes(settings_.map.grid, polarised ? 3 : 1, ranks) : 0);
  const double binning = map.binning + own_tables_ * (crossings.binning + 8 * crossings_.pixels / ranks);
  double streaming = kept + binning + noise + vectors + maps + solver_bytes;
  // The optimal method keeps a stream, the sky of its slots, and nine vectors of its unknowns.
  if (settings_.destripe.method == DestripeMethod::optimal) {
    streaming += 8 * samples + 72 * harmonics_share_ * samples + crossings.binning + 2 * one_map;
  }
  if (command_ != Command::mc && !settings_.map.splits.empty()) {
    const bool subsets = settings_.map.splits != std::vector{Split::half_ring};
    streaming += 7 * one_map + (subsets ? pixel_numbers + stokes_and_sigma + kept - sky + binning : 0);
  }
  return std::max({observing, building, streaming});
}

double MemoryModel::disk_bytes() const {
  const double stokes = settings_.map.polarised ? 3 : 1;
  const double plane = 8 * map_.pixels;
  const double sigma =
      uniform_ || (settings_.detectors.size() == 1 && settings_.flags.table.empty()) ? 0 : 8 * samples();
  const double streams = SimulatedStreamsFile::expected_bytes(settings_) + sigma;
  if (command_ == Command::simulate) return streams;
  const double maps =
      plane * (1 + 5 * stokes + (settings_.map.polarised ? 7 : 0)) + 8 * static_cast<double>(baselines());
  if (command_ == Command::mc) {
    return plane * (2 + 10 * stokes) + settings_.mc.count * (400 + (settings_.mc.maps ? maps : 0));
  }
  const double fits = settings_.map.grid.kind == GridKind::healpix ? plane * (0.5 + 2 * stokes) : 0;
  return (command_ == Command::run && settings_.output.streams ? streams : 0) + maps + fits +
         4 * stokes * plane * std::ssize(settings_.map.splits);
}

}  // namespace ringscan
