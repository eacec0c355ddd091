#include "analyse/spectra.hpp"

#include "base/timer.hpp"

namespace ringscan {
namespace {

NamedSpectrum part_by_parity(const std::string& name, const SkyMap& map, const Spectra& spectra,
                             NamedResults& findings) {
  if (map.components > 1) add_spectra("parity/" + name, map.grid, spectra, kOddKinds, findings);
  return {name, take_spectra(name, map.grid, spectra, kEvenKinds, findings)};
}

// Returns the spectra of each of `kNoisyMaps` less the sky, and shows `visit` the modes of each difference.
std::vector<NamedSpectrum> measure_noise(
    const SpectrumMeter& meter, const MapSet& maps, NamedResults& findings,
    const std::function<void(std::string_view, const MapModes&)>& visit) {
  std::vector<NamedSpectrum> spectra(kNoisyMaps.size());
  // Returns whether there is a leak.
  const auto measure = [&](std::size_t k, const SkyMap& map, MapErrors errors) {
    const MapModes modes = meter.analyse(map, errors, &maps.sky);
    const Spectra measured = meter.of_residual(modes);
    spectra[k] = part_by_parity(fmt::format("noise_{}", kNoisyMaps[k]), map, measured, findings);
    visit(kNoisyMaps[k], modes);
    return std::ranges::count(measured.nan_reasons, static_cast<double>(NanReason::leak)) > 0;
  };
  // The errors that follow the sky are the same before and after destriping. They are looked for after it, as
  // the few modes of strong stripes can pass for a leak.
  const bool has_leak = measure(2, maps.destriped, errors_of(maps.e_modes));
  measure(1, maps.total, has_leak ? MapErrors::any : MapErrors::noise);
  measure(0, maps.white, MapErrors::noise);
  return spectra;
}

}  // namespace

std::shared_ptr<const SpectrumMeter> SharedSpectra::meter(const Comm& comm, const SkyMap& map,
                                                          const SkyMap& other, bool of_whole) {
  const StageTimer timer("spectra");
  if (meter_ && meter_->fits(map, other)) return meter_;
  auto made = std::make_shared<const SpectrumMeter>(comm, map, other, meter_.get());
  if (!of_whole && meter_) return made;
  sky_modes_.reset();
  return meter_ = std::move(made);
}

const MapModes& SharedSpectra::sky_modes(const SpectrumMeter& meter, const MapSet& maps) {
  if (!sky_modes_ || sky_token_ != maps.sky_token) {
    sky_modes_.reset();
    sky_modes_ = meter.analyse(with_e_modes(meter, maps.sky, maps.e_modes));
    sky_token_ = maps.sky_token;
  }
  return *sky_modes_;
}

NamedResults::Table spectra_table(const Grid& grid, std::vector<double> values) {
  const int64_t multipoles = spectrum_lmax(grid) + 1;
  return {{std::ssize(values) / multipoles, multipoles}, std::move(values)};
}

std::vector<double> take_spectra(const std::string& name, const Grid& grid, const Spectra& spectra,
                                 Slab kinds, NamedResults& findings) {
  const int64_t multipoles = spectrum_lmax(grid) + 1;
  const auto rows_of = [&](const std::vector<double>& all) {
    return std::vector(all.begin() + kinds.begin * multipoles,
                       all.begin() + std::min<int64_t>(kinds.end * multipoles, std::ssize(all)));
  };
  if (!spectra.nan_reasons.empty())
    findings.tables[std::string(kNanReasons) + name] = spectra_table(grid, rows_of(spectra.nan_reasons));
  return rows_of(spectra.values);
}

void add_spectra(const std::string& name, const Grid& grid, const Spectra& spectra, Slab kinds,
                 NamedResults& findings) {
  findings.tables["spectra/" + name] =
      spectra_table(grid, take_spectra(name, grid, spectra, kinds, findings));
}

SkyInMap with_e_modes(const SpectrumMeter& meter, const SkyMap& map, KnownEModes* known) {
  return {map, known != nullptr && map.components > 1 && meter.is_cut() ? known->of_whole() : nullptr,
          errors_of(known)};
}

std::vector<double> sky_spectra(const Comm& comm, const SkyMap& sky, KnownEModes* known,
                                NamedResults& findings) {
  const SpectrumMeter meter(comm, sky);
  return take_spectra("sky", sky.grid, meter.of_sky(with_e_modes(meter, sky, known)), kEvenKinds, findings);
}

std::vector<double> noise_spectra(const Comm& comm, const MapSet& maps, NamedResults& findings) {
  const std::shared_ptr meter = maps.shared->meter(comm, maps.destriped, maps.destriped);
  const auto add_parity = [&](std::string_view name, const MapModes& noise) {
    if (name != "destriped" || maps.destriped.components == 1) return;
    add_spectra("parity/destriped", maps.destriped.grid,
                meter->of_sky(maps.shared->sky_modes(*meter, maps).plus(noise)), kOddKinds, findings);
  };
  std::vector<double> spectra;
  for (const auto& [name, values] : measure_noise(*meter, maps, findings, add_parity))
    spectra.insert(spectra.end(), values.begin(), values.end());
  return spectra;
}

std::vector<NamedSpectrum> map_spectra(const Comm& comm, const MapSet& maps, NamedResults& findings) {
  const std::shared_ptr meter = maps.shared->meter(comm, maps.destriped, maps.destriped);
  const auto measure = [&](const std::string& name, const MapModes& modes) {
    return part_by_parity(name, maps.total, meter->of_sky(modes), findings);
  };
  if (!maps.simulated) {
    return {measure("total", meter->analyse(with_e_modes(*meter, maps.total, maps.e_modes))),
            measure("destriped", meter->analyse(with_e_modes(*meter, maps.destriped, maps.e_modes)))};
  }
  const MapModes& sky = maps.shared->sky_modes(*meter, maps);
  std::vector<NamedSpectrum> spectra{{"total", {}}, {"destriped", {}}, measure("sky", sky), {"white", {}}};
  const auto add_map = [&](std::string_view name, const MapModes& noise) {
    *std::ranges::find(spectra, name, &NamedSpectrum::name) = measure(std::string(name), sky.plus(noise));
  };
  std::vector<NamedSpectrum> noise = measure_noise(*meter, maps, findings, add_map);
  std::ranges::move(noise, std::back_inserter(spectra));
  return spectra;
}

}  // namespace ringscan
