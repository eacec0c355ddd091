#include "simulation/signals/sky_signal.hpp"

#include <map>

#include <utility>
#include "core/timer.hpp"
#include "harmonics/rotation.hpp"
#include "harmonics/smoothing.hpp"
#include "simulation/signals/beam_sampling.hpp"

namespace ringscan {
namespace {

// The detectors that see the same sky, by the FWHM that it is smoothed with.
std::map<double, std::vector<int>> detectors_by_width(const Mission& mission) {
  std::map<double, std::vector<int>> groups;
  for (int d = 0; d < std::ssize(mission.detectors); ++d) {
    groups[mission.convolve ? mission.detectors[d].beam.fwhm_arcmin : 0].push_back(d);
  }
  return groups;
}

// Observes a sky through each beam in turn.
void observe_harmonics(const SkyView& view, const HarmonicsSource& source) {
  const Grid& grid = view.timeline.grid;
  for (const auto& [width, detectors] : detectors_by_width(view.mission)) {
    const BeamSampler beam(view.mission, grid, width, detectors);
    const HarmonicsSource sky = through_beam(source, width);
    SkySlab slab{
        grid, sky.components,
        SphereTransform(view.comm, grid, view.comm.slab_of(grid.pixel_count()), sky.lmax).synthesise(sky)};
    beam.observe(view, std::move(slab), sky.collect(beam.smearing_lmax(sky.lmax)));
  }
}

void observe_map(const SkyView& view, SkySlab sky) {
  const auto groups = detectors_by_width(view.mission);
  if (!view.mission.convolve) return sample_sky(view, sky, groups.begin()->second, false);
  const MapSmoother smoother(view.comm, sky.grid, sky.components, std::move(sky.values),
                             groups.begin()->first);
  for (const auto& [width, detectors] : groups) {
    const BeamSampler beam(view.mission, sky.grid, width, detectors);
    SkySlab slab{sky.grid, sky.components, smoother.smoothed(width)};
    Harmonics harmonics = smoother.harmonics().cut_at(beam.smearing_lmax(smoother.harmonics().lmax));
    apply_beam(harmonics, width);
    beam.observe(view, std::move(slab), harmonics);
  }
}

void keep_intensity(SkySlab& sky) {
  Array<float> intensity(sky.values.size() / sky.components);
  for (std::size_t p = 0; p < intensity.size(); ++p) intensity[p] = sky.values[p * sky.components];
  sky = {sky.grid, 1, std::move(intensity)};
}

double sample_bytes(const Mission& mission, int ranks) {
  return sizeof(float) * static_cast<double>(even_slab(mission.scan.rings, 0, ranks).size()) *
         mission.scan.samples_per_ring * mission.detectors.size();
}

// Of whole maps for every beam, with the usual number of terms for smearing.
double layer_bytes(const Mission& mission, const Grid& grid) {
  const int terms = !mission.convolve || !mission.smear ? 0 : mission.grids.polarised ? 7 : 2;
  const auto beams =
      static_cast<double>(terms > 0 ? mission.detectors.size() : detectors_by_width(mission).size());
  return sizeof(float) * beams * (mission.grids.stokes() + 2 * terms) *
         static_cast<double>(grid.pixel_count());
}

}  // namespace

SkySignal::SkySignal(const Comm& comm, const Mission& mission, const Timeline& timeline,
                     ModelPointing& pointing, Sky sky, bool may_replay)
    : timeline_(&timeline) {
  const StageTimer timer("sky");
  const auto* slab = std::get_if<SkySlab>(&sky.model);
  replays_ = may_replay &&
             (sky.model.index() == 0 || layer_bytes(mission, slab != nullptr ? slab->grid : timeline.grid) <
                                            sample_bytes(mission, comm.size()));
  values_.resize(replays_ ? 0 : timeline.sample_count());  // It takes memory only as it is filled.
  const SkyView view{comm, mission, timeline, pointing, sky.to_units, values_, replays_ ? &layers_ : nullptr};
  const bool interpolates = mission.interpolate && sky.model.index() != 0;
  if (interpolates || mission.causes().are_optical())
    whole_sky_ = std::make_unique<WholeSky>(comm, mission, sky);
  // A map is read at its pixels even so, to learn which samples fall into its holes.
  if (interpolates && slab == nullptr) sky = {};
  observe(view, std::move(sky));

  const auto add = [&](const SkyLayer& layer) {
    if (replays_) layers_.push_back(layer);
    for (std::size_t k = 0; k < timeline.segments.size() && !replays_; ++k)
      layer(k, view.signal.subspan(timeline.samples_of(k).begin, timeline.samples_of(k).size()));
  };
  if (interpolates) add(interpolation(view));
  if (!mission.dipole) return;
  add([&pointing, &mission, &timeline](std::size_t segment, std::span<float> signal) {
    pointing.turn_to(segment, Frame::ecliptic);
    add_dipole(pointing, Frame::ecliptic, parts_of(Subtracted::dipole),
               mission.dipole_of(mission.detectors[timeline.segments[segment].detector]), signal);
  });
}

void SkySignal::observe(const SkyView& view, Sky sky) {
  if (const std::optional harmonics = sky.harmonics(view.timeline.polarised)) {
    observe_harmonics(view, *harmonics);
  } else if (auto* map = std::get_if<SkySlab>(&sky.model)) {
    if (map->components > view.timeline.stokes()) keep_intensity(*map);
    observe_map(view, std::move(*map));
  } else {
    std::ranges::fill(values_, 0.0F);
  }
}

SkyLayer SkySignal::interpolation(const SkyView& view) {
  const auto convolution =
      std::make_shared<Convolution>(view.comm, view.mission, view.timeline, *whole_sky_, false);
  std::vector<std::vector<Reading>> readings;
  readings.reserve(view.mission.detectors.size());
  for (const Detector& each : view.mission.detectors)
    readings.push_back(ideal_readings(view.mission, each.beam));
  convolution->start(std::move(readings));
  accuracy_ = convolution->accuracy();
  return [convolution](std::size_t segment, std::span<float> signal) {
    for (float& value : signal) value = std::isfinite(value) ? 0 : value;
    convolution->add_to(segment, signal);
  };
}

std::span<const float> SkySignal::of(std::size_t segment) {
  const Slab range = timeline_->samples_of(segment);
  if (!replays_) {
    prefetch(values_.data() + range.end, std::min<int64_t>(range.size(), 4096));  // For the next call.
    return std::span(values_).subspan(range.begin, range.size());
  }
  if (std::exchange(latest_, segment) == segment) return values_;
  const StageTimer timer("sky");
  values_.assign(range.size(), 0);
  for (const SkyLayer& layer : layers_) layer(segment, values_);
  return values_;
}

SkyBytes sky_memory_bytes(const Mission& mission, const SkySize& sky, int ranks, bool may_replay) {
  double signal = sample_bytes(mission, ranks);
  if (sky.kind == SkySize::Kind::none) return may_replay ? SkyBytes{0, 0} : SkyBytes{signal, signal};

  const auto groups = detectors_by_width(mission);
  const int components = mission.grids.stokes();
  const bool from_map = sky.kind == SkySize::Kind::map;
  const Grid grid = from_map ? Grid{GridKind::healpix, sky.nside} : mission.grids.grid;
  if (may_replay) signal = std::min(signal, layer_bytes(mission, grid));
  const double narrowest = groups.begin()->first;
  const int lmax = from_map ? beam_lmax(narrowest, finest_multipole(grid)) : sky.lmax;
  double reading = 0;
  double making = 0;
  double kept = 0;  // From one beam to the next.
  if (from_map) {
    reading = sizeof(float) * components * static_cast<double>(grid.pixel_count()) / ranks +
              grid.pixel_count() / 8.0;  // A partial file has a bit a pixel.
    if (mission.convolve) {
      making = MapSmoother::memory_bytes(grid, components, narrowest, ranks);
      kept = MapSmoother::resting_bytes(grid, components, narrowest, ranks);
    }
  } else {
    if (sky.kind == SkySize::Kind::harmonics) {
      kept = Harmonics::bytes(lmax, components) / ranks;
      reading = kept + (sky.turned ? Harmonics::bytes(lmax, components) + rotation_bytes(lmax) : 0);
    }
    making = kept + SphereTransform::source_memory_bytes(grid, lmax, components, ranks);
  }
  double sampling = 0;
  for (const auto& [width, detectors] : groups) {
    sampling = std::max(sampling, BeamSampler(mission, grid, width, detectors).memory_bytes(lmax, ranks));
  }
  // The signal fills up after the first sky is made, and stays while later ones are.
  return {std::max({reading, making + (groups.size() > 1 ? signal : 0), signal + kept + sampling}), signal};
}

}  // namespace ringscan
