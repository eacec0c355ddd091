#include "analyse/spectra.hpp"

namespace ringscan {
namespace {

std::shared_ptr<const SpectrumMeter> meter_of(const Comm& comm, const MapSet& maps) {
  if (maps.meter != nullptr && *maps.meter) return *maps.meter;
  auto meter = std::make_shared<const SpectrumMeter>(comm, maps.destriped);
  if (maps.meter != nullptr) *maps.meter = meter;
  return meter;
}

NamedSpectrum part_by_parity(const std::string& name, const SkyMap& map, const Spectra& spectra,
                             NamedResults& findings) {
  if (map.components > 1) add_spectra("parity/" + name, map.grid, spectra, kOddKinds, findings);
  return {name, take_spectra(name, map.grid, spectra, kEvenKinds, findings)};
}

std::vector<NamedSpectrum> measure_noise(const Comm& comm, const SpectrumMeter& meter, const MapSet& maps,
                                         NamedResults& findings) {
  const auto measure = [&](const SkyMap& map, MapErrors errors) {
    return meter.of_residual(residual_map(comm, map, maps.sky), errors);
  };
  // The errors that follow the sky are the same before and after destriping. They are looked for after it, as
  // the few modes of strong stripes can pass for a leak.
  Spectra destriped = measure(maps.destriped, errors_of(maps.e_modes));
  const bool has_leak = std::ranges::count(destriped.nan_reasons, static_cast<double>(NanReason::leak)) > 0;
  const std::array all{measure(maps.white, MapErrors::noise),
                       measure(maps.total, has_leak ? MapErrors::any : MapErrors::noise),
                       std::move(destriped)};
  std::vector<NamedSpectrum> spectra(kNoisyMaps.size());
  for (std::size_t k = 0; k < all.size(); ++k)
    spectra[k] = part_by_parity(fmt::format("noise_{}", kNoisyMaps[k]), maps.sky, all[k], findings);
  return spectra;
}

}  // namespace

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
  const std::shared_ptr kept = meter_of(comm, maps);
  const SpectrumMeter& meter = *kept;
  std::vector<double> spectra;
  for (const auto& [name, values] : measure_noise(comm, meter, maps, findings))
    spectra.insert(spectra.end(), values.begin(), values.end());
  if (maps.destriped.components > 1) {
    add_spectra("parity/destriped", maps.destriped.grid,
                meter.of_sky(with_e_modes(meter, maps.destriped, maps.e_modes)), kOddKinds, findings);
  }
  return spectra;
}

std::vector<NamedSpectrum> map_spectra(const Comm& comm, const MapSet& maps, NamedResults& findings) {
  const std::shared_ptr kept = meter_of(comm, maps);
  const SpectrumMeter& meter = *kept;
  const auto measure = [&](const std::string& name, const SkyMap& map) {
    return part_by_parity(name, map, meter.of_sky(with_e_modes(meter, map, maps.e_modes)), findings);
  };
  std::vector<NamedSpectrum> spectra{measure("total", maps.total), measure("destriped", maps.destriped)};
  if (!maps.simulated) return spectra;
  spectra.push_back(measure("sky", maps.sky));
  spectra.push_back(measure("white", maps.white));
  std::ranges::move(measure_noise(comm, meter, maps, findings), std::back_inserter(spectra));
  return spectra;
}

}  // namespace ringscan
