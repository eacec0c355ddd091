#include "simulation/signals/beam_sampling.hpp"

#include <algorithm>

namespace ringscan {
namespace {

// The mean of the pixels under an arc of n pixels loses about 4 / n^2 too much, but needs no transforms,
// whose number grows with n.
constexpr double kLongArcPixels = 8;

}  // namespace

BeamSampler::BeamSampler(const Mission& mission, const Grid& grid, double fwhm_arcmin,
                         std::span<const int> detectors)
    : mission_(mission), grid_(grid), fwhm_arcmin_(fwhm_arcmin) {
  for (const int detector : detectors) {
    const double arc = mission.swept_arc(mission.detectors[detector].beam);
    if (arc > kLongArcPixels * pixel_size(grid)) {
      long_arcs_.push_back(detector);
      continue;
    }
    at_pixels_.push_back(detector);
    if (arc > 0) short_arcs_[arc].push_back(detector);
  }
}

int BeamSampler::smearing_lmax(int lmax) const {
  return short_arcs_.empty() ? 0 : beam_lmax(fwhm_arcmin_, lmax);
}

void BeamSampler::observe(const SkyView& view, SkySlab sky, const Harmonics& harmonics) const {
  if (!at_pixels_.empty()) sample_sky(view, sky, at_pixels_, false);
  if (!long_arcs_.empty()) sample_sky(view, sky, long_arcs_, true);
  if (short_arcs_.empty()) return;
  release(sky.values);
  const SphereTransform transform(view.comm, grid_, view.comm.slab_of(grid_.pixel_count()), harmonics.lmax);
  for (const auto& [arc, detectors] : short_arcs_) {
    for (const SmearingTerm term : smearing_terms(harmonics, arc)) {
      add_smearing_term(view, {grid_, 2, smearing_field(transform, harmonics, arc, term)}, detectors, term);
    }
  }
}

double BeamSampler::memory_bytes(int lmax, int ranks) const {
  const int components = mission_.grids.stokes();
  const double plane = 4.0 * grid_.pixel_count() / ranks;
  const double reading =
      components * plane + sky_sampling_bytes(mission_, grid_, components, !long_arcs_.empty(), ranks);
  if (short_arcs_.empty()) return reading;
  // While a field is read, the transform keeps two numbers for each pixel.
  const double adding = (2 + 2) * plane + sky_sampling_bytes(mission_, grid_, 2, false, ranks);
  return Harmonics::bytes(smearing_lmax(lmax), components) +
         std::max({reading, smearing_bytes(grid_, smearing_lmax(lmax), ranks), adding});
}

}  // namespace ringscan
