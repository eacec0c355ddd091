#include "simulation/sky_signal.hpp"

#include <algorithm>
#include <functional>
#include <map>

#include "core/log.hpp"
#include "core/timer.hpp"
#include "harmonics/rotation.hpp"
#include "harmonics/smoothing.hpp"
#include "harmonics/transform.hpp"
#include "io/sky_files.hpp"
#include "scan/ring.hpp"
#include "simulation/beam_sampling.hpp"
#include "sky/dipole.hpp"

namespace ringscan {
namespace {

// The detectors that see the same sky, by the FWHM that it is smoothed with.
std::map<double, std::vector<int>> detectors_by_width(const Settings& settings) {
  std::map<double, std::vector<int>> groups;
  for (int d = 0; d < std::ssize(settings.detectors); ++d) {
    groups[settings.convolve ? settings.detectors[d].beam.fwhm_arcmin : 0].push_back(d);
  }
  return groups;
}

int components_of(const Settings& settings) {
  return settings.map.polarised ? 3 : 1;
}

double to_output_units(const Settings& settings, TemperatureScale from, double cmb_kelvin = kCmbKelvin) {
  return scale_factor(from, settings.output.units, settings.radiometer.frequency_ghz, cmb_kelvin);
}

SkyRequest sky_request(const Settings& settings) {
  return {settings.sky.map,
          settings.map.polarised,
          settings.sky.unit,
          settings.sky.frame,
          settings.radiometer.frequency_ghz,
          settings.output.units};
}

void warn_if_short(const Settings& settings, std::string_view source, int lmax) {
  if (settings.sky.lmax <= lmax) return;
  log_warning(fmt::format("sky.lmax is {}, but {} ends at l = {}", settings.sky.lmax, source, lmax));
}

int wanted_lmax(const Settings& settings) {
  return settings.sky.lmax > 0 ? settings.sky.lmax : finest_multipole(settings.map.grid);
}

AngularSpectrum read_spectrum_of(const Settings& settings) {
  return read_spectrum(settings.sky.spectrum, settings.sky.unit, settings.sky.columns);
}

// The spectrum, cut at the sky's lmax, on every rank.
AngularSpectrum shared_spectrum(const Comm& comm, const Settings& settings) {
  AngularSpectrum spectrum;
  const auto columns = {&spectrum.tt, &spectrum.ee, &spectrum.bb, &spectrum.te};
  comm.on_root([&] {
    spectrum = read_spectrum_of(settings);
    warn_if_short(settings, "the spectrum", spectrum.lmax());
    for (auto* column : columns)
      column->resize(std::min<std::size_t>(column->size(), wanted_lmax(settings) + 1));
    check_spectrum(spectrum, settings.map.polarised, settings.sky.spectrum);
  });
  for (auto* column : columns) comm.broadcast(*column);
  return spectrum;
}

// Observes a sky through each beam in turn. `make` gives its a_lm, in the map's frame.
void observe_harmonics(const SkyView& view, double to_output, const std::function<Harmonics()>& make) {
  const Grid& grid = view.settings.map.grid;
  for (const auto& [width, detectors] : detectors_by_width(view.settings)) {
    const BeamSampler beam(view.settings, grid, width, detectors);
    Harmonics sky = make();
    apply_beam(sky, width);
    SkySlab slab{
        grid, sky.components, to_output,
        SphereTransform(view.comm, grid, view.comm.slab_of(grid.pixel_count()), sky.lmax).synthesise(sky)};
    sky = sky.cut_at(beam.smearing_lmax(sky.lmax));
    beam.observe(view, std::move(slab), sky);
  }
}

void observe_spectrum(const SkyView& view) {
  const Settings& settings = view.settings;
  const AngularSpectrum spectrum = shared_spectrum(view.comm, settings);
  const bool is_file = settings.sky.spectrum != "lcdm" && settings.sky.spectrum != "scdm";
  observe_harmonics(
      view, to_output_units(settings, TemperatureScale::cmb, is_file ? kMeasuredCmbKelvin : kCmbKelvin), [&] {
        return draw_harmonics(spectrum, std::max(2, spectrum.lmax()), settings.map.polarised,
                              settings.sky.seed);
      });
}

// All that a file of a_lm holds, unless sky.lmax cuts it.
int kept_lmax(const Settings& settings, int file_lmax) {
  return settings.sky.lmax > 0 ? std::min(settings.sky.lmax, file_lmax) : file_lmax;
}

void observe_harmonics_file(const SkyView& view) {
  const Settings& settings = view.settings;
  Harmonics sky(0, components_of(settings));
  HarmonicsHeader header;
  view.comm.on_root([&] {
    const int file_lmax = read_harmonics_lmax(settings.sky.map, settings.map.polarised);
    warn_if_short(settings, "sky.map", file_lmax);
    const int lmax = kept_lmax(settings, file_lmax);
    sky = Harmonics(std::max(2, lmax), sky.components);
    header = read_sky_harmonics(sky_request(settings), [&](int c, int l, int m, std::complex<float> value) {
      if (l <= lmax) sky.at(c, l, m) = value;
    });
    rotate_harmonics(sky, header.frame, settings.map.grid.frame);
  });
  view.comm.broadcast_bytes(&header, sizeof header);
  view.comm.broadcast_bytes(&sky.lmax, sizeof sky.lmax);
  view.comm.broadcast(sky.values);
  observe_harmonics(view, to_output_units(settings, header.scale, kMeasuredCmbKelvin), [&] { return sky; });
}

SkySlab sky_from_file(const Comm& comm, const Settings& settings) {
  WholeMap file;
  comm.on_root([&] { file = read_sky_map(sky_request(settings)); });
  comm.broadcast_bytes(&file.grid, sizeof file.grid);
  comm.broadcast_bytes(&file.components, sizeof file.components);
  comm.broadcast_bytes(&file.scale, sizeof file.scale);
  const int64_t pixels = file.grid.pixel_count();
  return {file.grid, file.components, to_output_units(settings, file.scale, kMeasuredCmbKelvin),
          sum_into_slabs<float>(comm, file.values, {0, comm.is_root() ? pixels : 0}, comm.slab_of(pixels),
                                file.components)};
}

void observe_map_file(const SkyView& view) {
  const auto groups = detectors_by_width(view.settings);
  SkySlab sky = sky_from_file(view.comm, view.settings);
  if (!view.settings.convolve) {
    sample_sky(view, sky, groups.begin()->second, false);
    return;
  }
  const MapSmoother smoother(view.comm, sky.grid, sky.components, std::move(sky.values),
                             groups.begin()->first);
  for (const auto& [width, detectors] : groups) {
    const BeamSampler beam(view.settings, sky.grid, width, detectors);
    SkySlab slab{sky.grid, sky.components, sky.to_output_units, smoother.smoothed(width)};
    Harmonics harmonics = smoother.harmonics().cut_at(beam.smearing_lmax(smoother.harmonics().lmax));
    apply_beam(harmonics, width);
    beam.observe(view, std::move(slab), harmonics);
  }
}

void add_dipoles(const Settings& settings, Slab rings, std::span<float> signal) {
  const int length = settings.scan.samples_per_ring;
  const double kelvin = kCmbKelvin * to_output_units(settings, TemperatureScale::cmb);
  RingSampler sampler(length);
  for (int64_t ring = rings.begin; ring < rings.end; ++ring) {
    const Vec3 orbital = orbital_velocity(settings.scan.anti_sun(ring));
    for (const Detector& detector : settings.detectors) {
      const BeamTrack track = beam_track(settings.scan, detector.beam, ring, Frame::ecliptic);
      add_dipole(parts_of(Subtracted::dipole), Frame::ecliptic, orbital, sampler.directions(track.direction),
                 kelvin, signal.first(length));
      signal = signal.subspan(length);
    }
  }
}

}  // namespace

Array<float> observe_sky(const Comm& comm, const Settings& settings, Slab rings, const Samples& pointing) {
  const StageTimer timer("sky");
  Array<float> signal(pointing.pixel.size());  // It takes memory only as it is filled.
  const SkyView view{comm, settings, rings, pointing, signal};
  if (!settings.sky.map.empty()) {
    bool harmonics = false;
    comm.on_root([&] { harmonics = holds_harmonics(settings.sky.map); });
    comm.any(harmonics) ? observe_harmonics_file(view) : observe_map_file(view);
  } else if (settings.sky.spectrum != "none") {
    observe_spectrum(view);
  } else {
    std::ranges::fill(signal, 0.0F);
  }
  if (settings.sky.dipole) add_dipoles(settings, rings, signal);
  return signal;
}

double sky_memory_bytes(const Settings& settings, int ranks) {
  const double signal = 4.0 * even_slab(settings.scan.rings, 0, ranks).size() *
                        settings.scan.samples_per_ring * settings.detectors.size();
  const bool from_file = !settings.sky.map.empty();
  if (!from_file && settings.sky.spectrum == "none") return signal;

  const auto groups = detectors_by_width(settings);
  const int components = components_of(settings);
  const bool from_map = from_file && !holds_harmonics(settings.sky.map);
  const Grid grid = from_map ? Grid{GridKind::healpix, read_map_nside(settings.sky.map)} : settings.map.grid;
  const double narrowest = groups.begin()->first;
  const double whole_map = 4.0 * components * grid.pixel_count();
  const double slab = whole_map / ranks;
  int lmax = from_map ? beam_lmax(narrowest, finest_multipole(grid)) : wanted_lmax(settings);
  double reading = 0;
  double making = 0;
  double kept = 0;  // From one beam to the next.
  if (from_map) {
    reading = whole_map + slab;
    if (settings.convolve) {
      making = MapSmoother::memory_bytes(grid, components, narrowest, ranks);
      kept = MapSmoother::resting_bytes(grid, components, narrowest, ranks);
    }
  } else {
    if (from_file) {
      lmax = std::max(2, kept_lmax(settings, read_harmonics_lmax(settings.sky.map, settings.map.polarised)));
      kept = Harmonics::bytes(lmax, components);
      reading = kept + rotation_bytes(lmax);
    } else if (lmax > 4096) {  // Only a very high lmax makes the spectrum's own end worth reading.
      lmax = std::min(lmax, read_spectrum_of(settings).lmax());
    }
    making = kept + SphereTransform::memory_bytes(grid, lmax, components, ranks);
  }
  double sampling = 0;
  for (const auto& [width, detectors] : groups) {
    sampling = std::max(sampling, BeamSampler(settings, grid, width, detectors).memory_bytes(lmax, ranks));
  }
  // The signal fills up after the first sky is made, and stays while later ones are.
  return std::max({reading, making + (groups.size() > 1 ? signal : 0), signal + kept + sampling});
}

}  // namespace ringscan
