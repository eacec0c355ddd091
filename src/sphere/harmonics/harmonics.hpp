#pragma once

#include <complex>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "base/array.hpp"
#include "base/slab.hpp"
#include "sphere/grids/spectrum.hpp"

namespace ringscan {

/// The coefficients a_lm, m >= 0, of T, of T, E and B or of a pair like E and B, in HEALPix's convention and
/// order.
struct Harmonics {
  int lmax = 0;
  int components = 1;
  Array<std::complex<float>> values;  ///< Shape (components, m, l >= m).

  /// All zero.
  Harmonics(int lmax, int components)
      : lmax(lmax), components(components), values(components * count(lmax), 0) {}

  static int64_t count(int64_t lmax) { return (lmax + 1) * (lmax + 2) / 2; }
  static double bytes(int lmax, int components) { return 8.0 * components * count(lmax); }

  /// How many coefficients have an order below `m`.
  static int64_t count_before(int64_t lmax, int64_t m) { return count(lmax) - count(lmax - m); }

  int64_t index(int component, int l, int64_t m) const {
    return component * count(lmax) + count_before(lmax, m) + l - m;
  }
  std::complex<float>& at(int component, int l, int m) { return values[index(component, l, m)]; }
  const std::complex<float>& at(int component, int l, int m) const { return values[index(component, l, m)]; }

  /// The same sky, ending at another multipole.
  Harmonics cut_at(int new_lmax) const;
  /// Multiplies one component by a function of l.
  void filter(int component, std::span<const double> window);
};

/// a_lm that are made when asked for, a range of m at a time, so that nobody need hold them all.
struct HarmonicsSource {
  int lmax = 0;
  int components = 1;
  /// May be collective. Writes one component's orders `m`, each from l = m to `last_l`, one after the other.
  std::function<void(int component, Slab m, int last_l, std::complex<float>* out)> fill;

  /// All of them up to `last_l`, which is at most `lmax`.
  Harmonics collect(int last_l) const;
};

/// Part `part` of the orders, cut into ranges with about equally many coefficients. It may be empty.
Slab even_orders(int lmax, int part, int parts);

/// Throws `InputError`, naming `source` and the multipole, unless a sky can have this spectrum.
void check_spectrum(const AngularSpectrum& spectrum, bool polarised, const std::string& source);

/// A Gaussian sky with a checked spectrum, which counts as zero past its end. A coefficient depends on the
/// seed, the realisation, l and m alone, and T is the same with and without polarisation.
HarmonicsSource drawn_source(const AngularSpectrum& spectrum, int lmax, bool polarised, std::uint64_t seed,
                             std::uint32_t realisation = 0);
inline Harmonics draw_harmonics(const AngularSpectrum& spectrum, int lmax, bool polarised,
                                std::uint64_t seed) {
  return drawn_source(spectrum, lmax, polarised, seed).collect(lmax);
}

/// The window of a Gaussian beam for l = 0 to `lmax`. Component 0 has spin 0, the others spin 2.
std::vector<double> beam_window(double fwhm_arcmin, int lmax, int component);
/// The highest multipole, from 2 to `most`, that the beam lets through to single precision.
int beam_lmax(double fwhm_arcmin, int most);

HarmonicsSource through_beam(const HarmonicsSource& source, double fwhm_arcmin);

}  // namespace ringscan
