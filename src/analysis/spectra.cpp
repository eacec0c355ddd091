#include "analysis/spectra.hpp"

#include "harmonics/power_spectrum.hpp"

namespace ringscan {

std::vector<double> noise_spectra(const Comm& comm, const MapSet& maps) {
  std::vector<double> spectra;
  for (const SkyMap* map : {&maps.white, &maps.total, &maps.destriped}) {
    const std::vector<double> spectrum = power_spectrum(comm, residual_map(comm, *map, maps.sky));
    spectra.insert(spectra.end(), spectrum.begin(), spectrum.end());
  }
  return spectra;
}

std::vector<NamedSpectrum> map_spectra(const Comm& comm, const MapSet& maps) {
  std::vector<NamedSpectrum> spectra{{"total", power_spectrum(comm, maps.total)},
                                     {"destriped", power_spectrum(comm, maps.destriped)}};
  if (!maps.simulated) return spectra;
  spectra.push_back({"sky", power_spectrum(comm, maps.sky)});
  spectra.push_back({"white", power_spectrum(comm, maps.white)});
  const std::array noisy{&maps.white, &maps.total, &maps.destriped};
  for (std::size_t k = 0; k < noisy.size(); ++k) {
    spectra.push_back({fmt::format("noise_{}", kNoisyMaps[k]),
                       power_spectrum(comm, residual_map(comm, *noisy[k], maps.sky))});
  }
  return spectra;
}

}  // namespace ringscan
