#pragma once

#include <array>
#include <string_view>

#include "analysis/findings.hpp"

namespace ringscan {

/// The three maps whose difference from the sky is noise.
inline constexpr std::array<std::string_view, 3> kNoisyMaps{"white", "total", "destriped"};

/// The power spectra of each of `kNoisyMaps` less the sky, one after the other. Their TB and EB, and
/// those of the destriped map, go to `findings`. Collective.
std::vector<double> noise_spectra(const Comm& comm, const MapSet& maps, Findings& findings);

/// Spectra of maps on this grid, in shape (kinds, multipoles).
Findings::Table spectra_table(const Grid& grid, std::vector<double> values);

/// Shape (kinds, multipoles), as `power_spectrum` gives it.
struct NamedSpectrum {
  std::string name;
  std::vector<double> values;
};

/// The spectra of the total and the destriped map; of a simulation also those of the sky and the white map,
/// and of the noise. Their TB and EB go to `findings`. Collective.
std::vector<NamedSpectrum> map_spectra(const Comm& comm, const MapSet& maps, Findings& findings);

}  // namespace ringscan
