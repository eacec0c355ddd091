#pragma once

#include <array>
#include <string_view>

#include "analyse/findings.hpp"
#include "analyse/known_e_modes.hpp"
#include "sphere/harmonics/power_spectrum.hpp"

// The spectra of a realisation's maps. On a cut sky each spectrum "spectra/NAME" has a table of its shape,
// "spectra/nan_reason/NAME", which goes to the findings. All that takes a `Comm` or a meter is collective.
namespace ringscan {

/// The three maps whose difference from the sky is noise.
inline constexpr std::array<std::string_view, 3> kNoisyMaps{"white", "total", "destriped"};

inline constexpr std::string_view kNanReasons = "spectra/nan_reason/";
/// For the files that have such tables.
inline constexpr std::string_view kNanReasonsLegend =
    "/spectra/nan_reason/NAME says why a multipole of /spectra/NAME is NaN. 1: the cut of the sky leaks too "
    "much power into it or out of it, such as E into B; in a Monte Carlo, the share of the realisations in "
    "which it did. 2: the observed sky is too small to measure this scale, or to tell its E from its B.";

/// The kinds of spectra that a table has, of a polarised map. An unpolarised map has TT alone.
inline constexpr Slab kEvenKinds{0, 4}, kOddKinds{4, 6}, kAllKinds{0, 6};

/// Spectra of maps on this grid, in shape (kinds, multipoles).
Findings::Table spectra_table(const Grid& grid, std::vector<double> values);

/// Returns some kinds of the spectra, and adds the reasons for their NaN to the findings.
std::vector<double> take_spectra(const std::string& name, const Grid& grid, const Spectra& spectra,
                                 Slab kinds, Findings& findings);
/// The same, but adds the spectra too, as "spectra/" + `name`.
void add_spectra(const std::string& name, const Grid& grid, const Spectra& spectra, Slab kinds,
                 Findings& findings);

/// The map with the E modes that are known of it, if it is polarised and cut. `known` may be null.
SkyInMap with_e_modes(const SpectrumMeter& meter, const SkyMap& map, KnownEModes* known);

/// The spectra of a simulation's sky, as "spectra/sky" has them.
std::vector<double> sky_spectra(const Comm& comm, const SkyMap& sky, KnownEModes* known, Findings& findings);

/// The power spectra of each of `kNoisyMaps` less the sky, one after the other. Their TB and EB, and
/// those of the destriped map, go to `findings`.
std::vector<double> noise_spectra(const Comm& comm, const MapSet& maps, Findings& findings);

/// Shape (kinds, multipoles), with `kEvenKinds`.
struct NamedSpectrum {
  std::string name;
  std::vector<double> values;
};

/// The spectra of the total and the destriped map; of a simulation also those of the sky and the white map,
/// and of the noise. Their TB and EB go to `findings`.
std::vector<NamedSpectrum> map_spectra(const Comm& comm, const MapSet& maps, Findings& findings);

}  // namespace ringscan
