#include "simulation/pointing.hpp"

#include <bit>

#include "core/log.hpp"
#include "core/timer.hpp"
#include "scan/ring.hpp"

namespace ringscan {

Samples point_rings(const Settings& settings, Slab rings) {
  const StageTimer timer("pointing");
  const int64_t length = settings.scan.samples_per_ring;
  const int64_t count = rings.size() * std::ssize(settings.detectors) * length;
  Samples samples;
  samples.grid = settings.map.grid;
  samples.crossing_grid = settings.crossing_grid();
  samples.polarised = settings.map.polarised;
  const bool two_grids = samples.crossing_grid != samples.grid;
  samples.pixel.resize(count);
  samples.crossing_pixel.resize(two_grids ? count : 0);
  samples.q.resize(samples.polarised ? count : 0);
  samples.u.resize(samples.q.size());

  // Nested numbers on the coarser grid are those on the finer one, shifted.
  const bool finer_crossings = samples.crossing_grid.level > samples.grid.level;
  const Grid& fine_grid = finer_crossings ? samples.crossing_grid : samples.grid;
  const Grid& coarse_grid = finer_crossings ? samples.grid : samples.crossing_grid;
  const std::span<int32_t> fine(finer_crossings ? samples.crossing_pixel : samples.pixel);
  const std::span<int32_t> coarse(finer_crossings ? samples.pixel : samples.crossing_pixel);
  const int shift = std::countr_zero<std::uint64_t>(fine_grid.pixel_count() / coarse_grid.pixel_count());

  RingSampler sampler(settings.scan.samples_per_ring);
  Progress progress("pointing", rings.size());
  int64_t first = 0;
  for (int64_t ring = rings.begin; ring < rings.end; ++ring) {
    for (const Detector& detector : settings.detectors) {
      const BeamTrack track = beam_track(settings.scan, detector.beam, ring, samples.grid.frame);
      fine_grid.pixels(sampler.directions(track.direction), fine.subspan(first, length));
      if (two_grids) {
        for (int64_t i = first; i < first + length; ++i) coarse[i] = fine[i] >> shift;
      }
      if (samples.polarised) {
        sampler.stokes_weights(track, detector.beam.polarisation_efficiency,
                               std::span(samples.q).subspan(first, length),
                               std::span(samples.u).subspan(first, length));
      }
      first += length;
    }
    progress.advance();
  }
  return samples;
}

}  // namespace ringscan
