#include "simulation/sky_signal.hpp"

#include <algorithm>
#include <map>

#include "core/log.hpp"
#include "core/timer.hpp"
#include "harmonics/smoothing.hpp"
#include "harmonics/transform.hpp"
#include "io/sky_files.hpp"
#include "scan/ring.hpp"
#include "simulation/sky_sampling.hpp"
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

double to_output_units(const Settings& settings, TemperatureScale from) {
  return scale_factor(from, settings.output.units, settings.radiometer.frequency_ghz);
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
    if (settings.sky.lmax > spectrum.lmax()) {
      log_warning(
          fmt::format("sky.lmax is {}, but the spectrum ends at l = {}", settings.sky.lmax, spectrum.lmax()));
    }
    for (auto* column : columns)
      column->resize(std::min<std::size_t>(column->size(), wanted_lmax(settings) + 1));
    check_spectrum(spectrum, settings.map.polarised, settings.sky.spectrum);
  });
  for (auto* column : columns) comm.broadcast(*column);
  return spectrum;
}

SkySlab drawn_sky(const Comm& comm, const Settings& settings, const AngularSpectrum& spectrum,
                  double fwhm_arcmin) {
  const Grid& grid = settings.map.grid;
  const int lmax = std::max(2, spectrum.lmax());
  const SphereTransform transform(comm, grid, comm.slab_of(grid.pixel_count()), lmax);
  Harmonics harmonics = draw_harmonics(spectrum, lmax, settings.map.polarised, settings.sky.seed);
  if (fwhm_arcmin > 0) {
    for (int c = 0; c < harmonics.components; ++c) harmonics.filter(c, beam_window(fwhm_arcmin, lmax, c));
  }
  return {grid, harmonics.components, to_output_units(settings, TemperatureScale::cmb),
          transform.synthesise(harmonics)};
}

SkySlab sky_from_file(const Comm& comm, const Settings& settings) {
  WholeMap file;
  comm.on_root([&] {
    file = read_sky_map(settings.sky.map, settings.map.polarised, settings.sky.unit, settings.sky.frame);
  });
  comm.broadcast_bytes(&file.grid, sizeof file.grid);
  comm.broadcast_bytes(&file.components, sizeof file.components);
  comm.broadcast_bytes(&file.scale, sizeof file.scale);
  const int64_t pixels = file.grid.pixel_count();
  return {file.grid, file.components, to_output_units(settings, file.scale),
          sum_into_slabs<float>(comm, file.values, {0, comm.is_root() ? pixels : 0}, comm.slab_of(pixels),
                                file.components)};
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
  const auto groups = detectors_by_width(settings);
  Array<float> signal(pointing.pixel.size());  // It takes memory only as it is filled.
  const auto sample = [&](const SkySlab& sky, std::span<const int> detectors) {
    sample_sky(comm, settings, rings, pointing, sky, detectors, signal);
  };

  if (!settings.sky.map.empty() && settings.convolve) {
    SkySlab sky = sky_from_file(comm, settings);
    const MapSmoother smoother(comm, sky.grid, sky.components, std::move(sky.values), groups.begin()->first);
    for (const auto& [width, detectors] : groups) {
      sample({sky.grid, sky.components, sky.to_output_units, smoother.smoothed(width)}, detectors);
    }
  } else if (!settings.sky.map.empty()) {
    sample(sky_from_file(comm, settings), groups.begin()->second);
  } else if (settings.sky.spectrum != "none") {
    const AngularSpectrum spectrum = shared_spectrum(comm, settings);
    for (const auto& [width, detectors] : groups)
      sample(drawn_sky(comm, settings, spectrum, width), detectors);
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
  const Grid grid = from_file ? Grid{GridKind::healpix, read_map_nside(settings.sky.map)} : settings.map.grid;
  const double whole_map = 4.0 * components * grid.pixel_count();
  const double slab = whole_map / ranks;
  double making = 0;
  double kept = slab;
  if (!from_file) {
    int lmax = wanted_lmax(settings);
    // Only a very high lmax makes the spectrum's own end worth reading.
    if (lmax > 4096) lmax = std::min(lmax, read_spectrum_of(settings).lmax());
    making = SphereTransform::memory_bytes(grid, lmax, components, ranks);
  } else if (settings.convolve) {
    making = MapSmoother::memory_bytes(grid, components, groups.begin()->first, ranks);
    kept += MapSmoother::resting_bytes(grid, components, groups.begin()->first, ranks);
  }
  // The signal fills up after the first sky is made, and stays while later ones are.
  return std::max({from_file ? whole_map + slab : 0, making + (groups.size() > 1 ? signal : 0),
                   signal + kept + sky_sampling_bytes(settings, grid, ranks)});
}

}  // namespace ringscan
