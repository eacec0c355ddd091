#pragma once

#include <array>
#include <string_view>

#include "analyse/known_e_modes.hpp"
#include "analyse/named_results.hpp"
#include "sphere/harmonics/power_spectrum.hpp"

// These functions measure the spectra of a realisation's maps. On a cut sky each spectrum "spectra/NAME" has
// a table of its shape, "spectra/nan_reason/NAME", which goes to the findings. All ranks must call a function
// that takes a `Comm` or a meter.
namespace ringscan {

/// These three maps differ from the sky by noise.
inline constexpr std::array<std::string_view, 3> kNoisyMaps{"white", "total", "destriped"};

inline constexpr std::string_view kNanReasons = "spectra/nan_reason/";
/// A file that has tables of reasons explains them with this text.
inline constexpr std::string_view kNanReasonsLegend =
    "/spectra/nan_reason/NAME says why a multipole of /spectra/NAME is NaN. 1: the cut of the sky leaks too "
    "much power into it or out of it, such as E into B; in a Monte Carlo, the share of the realisations in "
    "which it did. 2: the observed sky is too small to measure this scale, or to tell its E from its B.";

/// These ranges select from a polarised map's TT, EE, BB, TE, TB and EB. An unpolarised map has TT alone.
inline constexpr Slab kEvenKinds{0, 4}, kOddKinds{4, 6}, kAllKinds{0, 6};

/// This keeps what the spectra of one scan's maps have in common, which all lie on the same slabs.
class SharedSpectra {
 public:
  /// Returns a meter of the pixels that both maps have. One that is not `of_whole` data displaces no other.
  std::shared_ptr<const SpectrumMeter> meter(const Comm& comm, const SkyMap& map, const SkyMap& other,
                                             bool of_whole = true);
  /// Returns the modes of a simulation's sky, by the meter of its destriped map. They last until the next
  /// call.
  const MapModes& sky_modes(const SpectrumMeter& meter, const MapSet& maps);

 private:
  std::shared_ptr<const SpectrumMeter> meter_;
  std::shared_ptr<const void> sky_token_;
  std::optional<MapModes> sky_modes_;
};

/// Makes a table of spectra of maps on this grid, in the shape (kinds, multipoles).
NamedResults::Table spectra_table(const Grid& grid, std::vector<double> values);

/// Returns some kinds of the spectra, and adds the reasons for their NaN to the findings.
std::vector<double> take_spectra(const std::string& name, const Grid& grid, const Spectra& spectra,
                                 Slab kinds, NamedResults& findings);
/// Adds some kinds of the spectra as "spectra/" + `name`, with the reasons for their NaN.
void add_spectra(const std::string& name, const Grid& grid, const Spectra& spectra, Slab kinds,
                 NamedResults& findings);

/// Returns the map with the E modes that are known of it, if it is polarised and cut. `known` may be null.
SkyInMap with_e_modes(const SpectrumMeter& meter, const SkyMap& map, KnownEModes* known);

/// Returns the spectra of a simulation's sky, as "spectra/sky" has them.
std::vector<double> sky_spectra(const Comm& comm, const SkyMap& sky, KnownEModes* known,
                                NamedResults& findings);

/// Returns the power spectra of each of `kNoisyMaps` less the sky, one after the other. Their TB and EB, and
/// those of the destriped map, go to `findings`.
std::vector<double> noise_spectra(const Comm& comm, const MapSet& maps, NamedResults& findings);

/// Its values have the shape (kinds, multipoles), with the `kEvenKinds`.
struct NamedSpectrum {
  std::string name;
  std::vector<double> values;
};

/// Returns the spectra of the total and the destriped map; for a simulation also those of the sky and the
/// white map, and of the noise. Their TB and EB go to `findings`.
std::vector<NamedSpectrum> map_spectra(const Comm& comm, const MapSet& maps, NamedResults& findings);

}  // namespace ringscan
