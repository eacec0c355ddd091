#include "analysis/spectra.hpp"

#include "harmonics/power_spectrum.hpp"

namespace ringscan {
namespace {

NamedSpectrum measure(const Comm& comm, const std::string& name, const SkyMap& map, Findings& findings) {
  std::vector<double> spectra = all_spectra(comm, map);
  if (map.components > 1) {
    const auto odd = spectra.begin() + std::ssize(spectra) / 6 * 4;
    findings.tables["spectra/parity/" + name] = spectra_table(map.grid, {odd, spectra.end()});
    spectra.erase(odd, spectra.end());
  }
  return {name, std::move(spectra)};
}

std::vector<NamedSpectrum> measure_noise(const Comm& comm, const MapSet& maps, Findings& findings) {
  std::vector<NamedSpectrum> spectra(kNoisyMaps.size());
  const std::array noisy{&maps.white, &maps.total, &maps.destriped};
  for (std::size_t k = 0; k < noisy.size(); ++k)
    spectra[k] = measure(comm, fmt::format("noise_{}", kNoisyMaps[k]),
                         residual_map(comm, *noisy[k], maps.sky), findings);
  return spectra;
}

}  // namespace

Findings::Table spectra_table(const Grid& grid, std::vector<double> values) {
  const int64_t multipoles = spectrum_lmax(grid) + 1;
  return {{std::ssize(values) / multipoles, multipoles}, std::move(values)};
}

std::vector<double> noise_spectra(const Comm& comm, const MapSet& maps, Findings& findings) {
  std::vector<double> spectra;
  for (const auto& [name, values] : measure_noise(comm, maps, findings))
    spectra.insert(spectra.end(), values.begin(), values.end());
  if (maps.destriped.components > 1) measure(comm, "destriped", maps.destriped, findings);
  return spectra;
}

std::vector<NamedSpectrum> map_spectra(const Comm& comm, const MapSet& maps, Findings& findings) {
  std::vector<NamedSpectrum> spectra{measure(comm, "total", maps.total, findings),
                                     measure(comm, "destriped", maps.destriped, findings)};
  if (!maps.simulated) return spectra;
  spectra.push_back(measure(comm, "sky", maps.sky, findings));
  spectra.push_back(measure(comm, "white", maps.white, findings));
  std::ranges::move(measure_noise(comm, maps, findings), std::back_inserter(spectra));
  return spectra;
}

}  // namespace ringscan
