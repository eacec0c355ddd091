#include "simulate/signals/sky_holes.hpp"

#include <algorithm>
#include <cmath>
#include <memory>

namespace ringscan {
namespace {

// Returns the radians from the centre of a sample's pixel to that of the farthest pixel that counts in the
// sample. A beam ends where it has fallen to the accuracy.
double reach_of_samples(const Mission& mission, const Grid& grid) {
  double widest_arcmin = 0;
  for (const Detector& each : mission.detectors) {
    const Beam& beam = each.beam;
    widest_arcmin = std::max({widest_arcmin, beam.fwhm_arcmin * std::sqrt(beam.ellipticity),
                              beam.harmonics ? beam.harmonics->fwhm_arcmin() : 0});
  }
  const double beam = gaussian_sigma(mission.smoothing_arcmin(widest_arcmin)) *
                      std::sqrt(-2 * std::log(mission.systematics.accuracy));
  const double arc = mission.scan.smears ? mission.longest_arc() / 2 : 0;
  if (beam + arc == 0) return 0;
  return std::min(kPi, beam + arc + (mission.interpolate ? 1 : 0.5) * grid.pixel_size());
}

}  // namespace

SkyLayer hole_marker(const SkyView& view, const SkySlab& map) {
  Array<std::uint8_t> mine(map.values.size() / map.components, 0);
  for (std::size_t i = 0; i < map.values.size(); ++i)
    mine[i / map.components] |= std::isnan(map.values[i]) ? 1 : 0;
  if (!view.comm.any(std::ranges::count(mine, 1) > 0)) return {};
  const auto unusable = std::make_shared<Array<std::uint8_t>>(map.grid.pixel_count());
  view.comm.concatenate_bytes(mine.data(), unusable->data(), view.comm.slabs_from_sizes(std::ssize(mine)), 1);
  dilate_mask(map.grid, reach_of_samples(view.mission, map.grid), *unusable);
  return [unusable, grid = map.grid, &pointing = view.pointing, pixels = Array<int32_t>()](
             std::size_t segment, std::span<float> signal) mutable {
    pointing.turn_to(segment, grid.frame);
    pointing.pixels(grid, pixels);
    for (std::size_t i = 0; i < signal.size(); ++i) {
      if ((*unusable)[pixels[i]] != 0) signal[i] = NAN;
    }
  };
}

}  // namespace ringscan
