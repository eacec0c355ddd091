#include "simulation/optics/whole_sky.hpp"

#include "harmonics/smoothing.hpp"
#include "harmonics/transform.hpp"

namespace ringscan {
namespace {

double narrowest_width_arcmin(const Mission& mission) {
  if (!mission.convolve) return 0;
  double least = INFINITY;
  for (const Detector& each : mission.detectors)
    least = std::min(least,
                     each.beam.file.empty() ? each.beam.fwhm_arcmin / std::sqrt(each.beam.ellipticity) : 0);
  return least;
}

}  // namespace

int WholeSky::lmax_for(const Mission& mission, int most) {
  return beam_lmax(narrowest_width_arcmin(mission), most);
}

WholeSky::WholeSky(const Comm& comm, const Mission& mission, const Sky& sky)
    : comm_(comm), grid_(mission.grids.grid) {
  if (const auto* map = std::get_if<SkySlab>(&sky.model)) {
    analyse(mission, *map, sky.to_units);
  } else if (const std::optional source =
                 sky.harmonics(mission.grids.polarised || mission.systematics.polarised_sky)) {
    harmonics_ = source->collect(lmax_for(mission, source->lmax));
  }
  for (std::complex<float>& value : harmonics_.values) value *= static_cast<float>(sky.to_units);
  power_ = power_of(harmonics_);
}

void WholeSky::analyse(const Mission& mission, const SkySlab& map, double to_units) {
  grid_ = map.grid;
  const MapSmoother smoother(comm_, grid_, map.components, map.values, narrowest_width_arcmin(mission));
  harmonics_ = smoother.harmonics();
  harmonics_.at(0, 0, 0) += static_cast<float>(std::sqrt(4 * kPi) * smoother.mean());
  const Causes causes = mission.causes();
  if (mission.interpolate || (!causes.has(Cause::angle) && !causes.has(Cause::polarisation))) return;

  const Slab mine = comm_.slab_of(grid_.pixel_count());
  const Array<float> held = SphereTransform(comm_, grid_, mine, harmonics_.lmax).synthesise(harmonics_);
  Array<float> missed(2 * mine.size());
  for (int64_t i = 0; i < std::ssize(missed); ++i) {
    const int64_t place = 3 * (i / 2) + 1 + i % 2;
    missed[i] =
        std::isnan(map.values[place]) ? 0 : static_cast<float>(to_units) * (map.values[place] - held[place]);
  }
  comm_.together([&] { detail_.resize(2 * grid_.pixel_count()); });
  comm_.concatenate_bytes(missed.data(), detail_.data(), comm_.slabs_from_sizes(mine.size()),
                          2 * sizeof(float));
}

std::shared_ptr<const SpinMaps> WholeSky::maps(const LookKey& key, const Look& look) {
  std::erase_if(made_, [](const auto& entry) { return entry.second.expired(); });
  if (made_.contains(key)) return made_[key].lock();
  auto made = std::make_shared<const SpinMaps>(maps(look.grid, look.terms));
  made_[key] = made;
  return made;
}

}  // namespace ringscan
