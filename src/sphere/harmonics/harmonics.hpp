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

/// The coefficients a_lm with m >= 0, in HEALPix's convention and order. One component is T, two are a pair
/// such as E and B, and three are T, E and B.
struct Harmonics {
  int lmax = 0;
  int components = 1;
  Array<std::complex<float>> values;  ///< The shape is (components, m, l >= m).

  /// Makes coefficients that are all zero.
  Harmonics(int lmax, int components)
      : lmax(lmax), components(components), values(components * count(lmax), 0) {}

  static int64_t count(int64_t lmax) { return (lmax + 1) * (lmax + 2) / 2; }
  static double bytes(int lmax, int components) { return 8.0 * components * count(lmax); }

  /// Returns how many coefficients of one component have an order below `m`.
  static int64_t count_before(int64_t lmax, int64_t m) { return count(lmax) - count(lmax - m); }

  int64_t index(int component, int l, int64_t m) const {
    return component * count(lmax) + count_before(lmax, m) + l - m;
  }
  std::complex<float>& at(int component, int l, int m) { return values[index(component, l, m)]; }
  const std::complex<float>& at(int component, int l, int m) const { return values[index(component, l, m)]; }

  /// Returns a copy that ends at `new_lmax`, either cut short or filled up with zeros.
  Harmonics cut_at(int new_lmax) const;
  /// Multiplies one component by a function of l.
  void filter(int component, std::span<const double> window);
};

/// Returns the cross-spectrum C_l of component `one` of `first` and component `other` of `second`. Both have
/// the same `lmax`.
std::vector<double> cross_spectrum(const Harmonics& first, const Harmonics& second, int one, int other);

/// Supplies a_lm on request, a range of m at a time, so that no rank need hold them all.
struct HarmonicsSource {
  int lmax = 0;
  int components = 1;
  /// Writes one component's orders `m` to `out`, one after the other, each from l = m to `last_l`. It may use
  /// MPI, so every rank must make the same calls.
  std::function<void(int component, Slab m, int last_l, std::complex<float>* out)> fill;

  /// Returns all the coefficients up to `last_l`, which is at most `lmax`.
  Harmonics collect(int last_l) const;
};

/// Cuts the orders m into `parts` ranges with about equally many coefficients, and returns range number
/// `part`, which may be empty.
Slab even_orders(int lmax, int part, int parts);

/// Throws `InputError`, naming `source` and the multipole, unless a sky can have this spectrum.
void check_spectrum(const AngularSpectrum& spectrum, bool polarised, const std::string& source);

/// Returns the a_lm of a Gaussian sky. The spectrum must have passed `check_spectrum`, and counts as zero
/// past its end. A coefficient depends on the seed, the realisation, l and m alone, and T is the same with
/// and without polarisation.
HarmonicsSource drawn_source(const AngularSpectrum& spectrum, int lmax, bool polarised, std::uint64_t seed,
                             std::uint32_t realisation = 0);
inline Harmonics draw_harmonics(const AngularSpectrum& spectrum, int lmax, bool polarised,
                                std::uint64_t seed) {
  return drawn_source(spectrum, lmax, polarised, seed).collect(lmax);
}

/// Returns the window of a Gaussian beam for l = 0 to `lmax`. Component 0 has spin 0, and the others spin 2.
std::vector<double> beam_window(double fwhm_arcmin, int lmax, int component);
/// Returns the multipole, from 2 to `most`, beyond which the beam's window is lost in single precision.
int beam_lmax(double fwhm_arcmin, int most);

/// Returns a source of the same a_lm, smoothed by a Gaussian beam.
HarmonicsSource through_beam(const HarmonicsSource& source, double fwhm_arcmin);

}  // namespace ringscan
