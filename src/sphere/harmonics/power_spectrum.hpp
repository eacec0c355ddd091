#pragma once

#include <optional>
#include <vector>

#include "sphere/harmonics/cut_leaks.hpp"
#include "sphere/harmonics/dipole_fit.hpp"
#include "sphere/harmonics/transform.hpp"

namespace ringscan {

/// Returns the highest multipole that spectra on this grid are measured to.
int spectrum_lmax(const Grid& grid);

/// Says why a multipole has no value. Files store these numbers, so they must not change.
enum class NanReason {
  none = 0,
  leak = 1,     ///< The cut moves too much power to it or from it, between multipoles or between E and B.
  too_wide = 2  ///< The observed sky is too small to measure this scale, or to tell its E from its B.
};

/// Measured spectra C_l in the map's unit squared, which every rank holds. The shape is (kinds, spectrum_lmax
/// + 1). The kinds are TT alone, or TT, EE, BB, TE, TB and EB.
struct Spectra {
  std::vector<double> values;
  std::vector<double> nan_reasons;  ///< Each value has a `NanReason` here, unless the sky is whole.
};

/// Says what kind of errors a map can hold. Noise has E and B of one size, so neither leaks into the other on
/// balance. Other errors, such as a gain's, may repeat the sky's E.
enum class MapErrors { noise, any };

/// A map that holds a sky, with what is known of its E modes and its errors.
struct SkyInMap {
  const SkyMap& map;
  /// A simulation may know the part of Q and U that the sky's E modes make. B is then measured without that
  /// part.
  const SkyMap* e_modes = nullptr;
  MapErrors errors = MapErrors::any;
};

/// These are the a_lm of a map, as a `SpectrumMeter` takes them. They are linear in the map, so those of a
/// sum need no transform.
struct MapModes {
  Harmonics all;
  Vec3 dipole{0, 0, 0};                  ///< This dipole was subtracted from a cut sky.
  std::optional<Harmonics> without_e{};  ///< These are E and B of the map less its known E.
  MapErrors errors = MapErrors::any;

  /// Returns the modes of this map plus `factor` times a residual that the same meter has analysed. A
  /// residual is far smaller than a sky, so it would not survive the rounding of a difference of modes.
  MapModes plus(const MapModes& residual, float factor = 1) const;
};

/// Measures the spectra of maps over one set of pixels. The mean of I is removed, and on a cut sky its dipole
/// too, whose power is then given at l = 1. Unobserved pixels count as zero, and the result is divided by the
/// observed fraction of the sky. Every rank must make each call but `is_cut`.
class SpectrumMeter {
 public:
  /// Prepares to measure over the pixels that are observed in both maps. It shares the transform of
  /// `similar`, which is null or a meter of the same slabs.
  SpectrumMeter(const Comm& comm, const SkyMap& map, const SkyMap& other,
                const SpectrumMeter* similar = nullptr);
  SpectrumMeter(const Comm& comm, const SkyMap& map) : SpectrumMeter(comm, map, map) {}

  bool is_cut() const { return sky_fraction_ < 1; }

  /// Says whether it measures over just the pixels that are observed in both maps, which have its slabs.
  bool fits(const SkyMap& map, const SkyMap& other) const;

  /// Analyses a map, or with `less` the difference of two.
  MapModes analyse(const SkyMap& map, MapErrors errors, const SkyMap* less = nullptr) const;
  MapModes analyse(const SkyInMap& sky) const;
  /// Returns what `MapModes::without_e` is for this map.
  std::optional<Harmonics> analyse_without_e(const SkyInMap& sky) const;

  /// Measures a map of noise or of another error, which exists only where the sky was observed. The result is
  /// what the error adds to its map's spectra, so only a leak between E and B spoils it.
  Spectra of_residual(const MapModes& modes) const;
  Spectra of_residual(const SkyMap& map, MapErrors errors) const { return of_residual(analyse(map, errors)); }
  /// Measures a map that holds a sky. Multipoles that the cut spoils are NaN.
  Spectra of_sky(const MapModes& modes) const;
  Spectra of_sky(const SkyInMap& sky) const { return of_sky(analyse(sky)); }
  /// Measures the cross-spectra of two maps of one sky. A mixed kind such as TE is the mean of its two
  /// orders.
  Spectra across(const MapModes& one, const MapModes& other) const;

 private:
  /// Returns the coupling of a cut sky that has some pixels. It is made on first use, since noise never needs
  /// it.
  const CutCoupling& coupling() const;
  /// Returns the components from `first` on of `map` less `less`, which may be null, with `mean` taken from
  /// I. It has zeros where there is no value.
  Array<float> filled(const SkyMap& map, const SkyMap* less, int first, double mean) const;
  std::vector<double> power(const Harmonics& first, const Harmonics& second, int one, int other) const;
  /// Returns every kind of spectrum between two maps. B comes from the maps less their known E, if there is
  /// one.
  Spectra spectra_between(const MapModes& first, const MapModes& second) const;
  /// Judges the mean of two maps, which may be the same map, and writes that mean's spectra to `powers`.
  SpoiltMultipoles leaks_of_sky(const MapModes& first, const MapModes& second, AutoSpectra& powers) const;
  bool is_too_wide(int component, int l, bool holds_sky) const;
  /// Sets the spoilt multipoles to NaN and records why.
  void blank_spoilt(Spectra& spectra, const SpoiltMultipoles& leaks, bool holds_sky) const;

  Comm comm_;
  int lmax_;
  int components_;
  std::vector<bool> observed_;
  double observed_count_;
  double sky_fraction_;
  std::shared_ptr<const SphereTransform> transform_;
  std::optional<DipoleFit> dipole_fit_;  ///< This is set only for a cut sky that has some pixels.
  mutable std::optional<CutCoupling> coupling_;
};

/// Measures TT, EE, BB and TE of a map whose E modes are not known, or TT alone if it has no Q and U. Every
/// rank must call it.
std::vector<double> power_spectrum(const Comm& comm, const SkyMap& map);
/// Returns TT, EE, BB and TE of some a_lm up to their highest multipole, or TT alone if they have one
/// component.
std::vector<double> power_spectrum(const Harmonics& sky);

/// Estimates the most memory that measuring a spectrum adds on a rank.
double power_spectrum_memory_bytes(const Grid& grid, int components, int ranks);

}  // namespace ringscan
