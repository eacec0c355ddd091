#include "analysis/noise_spectra.hpp"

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

}  // namespace ringscan
