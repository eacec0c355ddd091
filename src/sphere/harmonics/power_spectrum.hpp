#pragma once

#include <optional>
#include <vector>

#include "sphere/harmonics/cut_leaks.hpp"
#include "sphere/harmonics/dipole_fit.hpp"
#include "sphere/harmonics/transform.hpp"

namespace ringscan {

/// The highest multipole that spectra on this grid are measured to.
int spectrum_lmax(const Grid& grid);

/// Why a multipole has no value. Files hold these numbers.
enum class NanReason {
  none = 0,
  leak = 1,     ///< The cut moves too much power to it or from it, across multipoles or E and B.
  too_wide = 2  ///< The observed sky is too small to measure this scale, or to tell its E from its B.
};

/// C_l in the map's unit squared, on every rank. The shape is (kinds, spectrum_lmax + 1), and the kinds are
/// TT, or TT, EE, BB, TE, TB and EB.
struct Spectra {
  std::vector<double> values;
  std::vector<double> nan_reasons;  ///< A `NanReason` for each value. Empty on a whole sky.
};

/// What a map's errors can be. Noise has E and B of one size, so neither leaks into the other on balance.
/// Other errors, such as a gain's, may repeat the sky's E.
enum class MapErrors { noise, any };

/// A map that holds a sky.
struct SkyInMap {
  const SkyMap& map;
  /// The part of its Q and U that the sky's E modes make, if a simulation knows it. B is measured without it.
  const SkyMap* e_modes = nullptr;
  MapErrors errors = MapErrors::any;
};

/// Measures the spectra of maps over one set of pixels. The mean of I is removed, and on a cut sky its dipole
/// too, whose power is then given at l = 1. Unobserved pixels count as zero, and the result is divided by the
/// observed fraction of the sky. All but `is_cut` is collective.
class SpectrumMeter {
 public:
  /// For the pixels that both maps have.
  SpectrumMeter(const Comm& comm, const SkyMap& map, const SkyMap& other);
  SpectrumMeter(const Comm& comm, const SkyMap& map) : SpectrumMeter(comm, map, map) {}

  bool is_cut() const { return sky_fraction_ < 1; }

  /// Of noise or of an error, which exists only where the sky was observed. It is what the error adds to its
  /// map's spectra, so only a leak between E and B spoils it.
  Spectra of_residual(const SkyMap& map, MapErrors errors) const;
  Spectra of_sky(const SkyInMap& sky) const;
  /// The means of both cross-spectra of two maps of one sky.
  Spectra across(const SkyInMap& first, const SkyInMap& second) const;

 private:
  struct Modes;

  /// Of a cut sky that has some pixels. It is made at the first call, which noise alone never needs.
  const CutCoupling& coupling() const;
  Modes analyse(const SkyInMap& sky) const;
  std::vector<double> power(const Harmonics& first, const Harmonics& second, int one, int other) const;
  /// The six kinds, with B from the maps without their known E.
  Spectra products(const Modes& first, const Modes& second) const;
  /// Of the mean of two maps, or of one that is given twice. It leaves that map's spectra in `powers`.
  Leaks leaks_of_sky(const Modes& first, const Modes& second, Powers& powers) const;
  bool is_too_wide(int component, int l, bool holds_sky) const;
  void blank(Spectra& spectra, const Leaks& leaks, bool holds_sky) const;

  Comm comm_;
  int lmax_;
  int components_;
  std::vector<bool> observed_;
  double observed_count_;
  double sky_fraction_;
  SphereTransform transform_;
  std::optional<DipoleFit> dipole_fit_;  ///< Only for a cut sky that has some pixels.
  mutable std::optional<CutCoupling> coupling_;
};

/// The first four kinds of `SpectrumMeter::of_sky`, or TT alone, for a map whose E is not known. Collective.
std::vector<double> power_spectrum(const Comm& comm, const SkyMap& map);
/// The same kinds of some a_lm, up to their own highest multipole.
std::vector<double> power_spectrum(const Harmonics& sky);

/// An estimate of the most memory that measuring a spectrum adds on a rank.
double power_spectrum_memory_bytes(const Grid& grid, int components, int ranks);

}  // namespace ringscan
