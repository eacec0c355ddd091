#pragma once

#include <array>
#include <complex>
#include <vector>

#include "sphere/harmonics/harmonics.hpp"

namespace ringscan {

/// One harmonic of what a beam sees. Let the beam's axis lie at the angle psi from south toward east, and its
/// polariser at the angle gamma from that axis. The term then adds to a sample the real part of
///
///     exp(-i (spin psi + 2 turn gamma)) x sum over l and m of (w_T a_T + w_E a_E + w_B a_B) sY_lm,
///
/// where sY_lm are the spherical harmonics of the term's spin.
struct SpinTerm {
  int spin = 0;  ///< The spin is never negative.
  int turn = 0;  ///< This is 1 or -1 if the term depends on the polariser, and otherwise 0.
  /// These are w_T, w_E and w_B, indexed by l. An empty window counts as zero.
  std::array<std::vector<std::complex<double>>, 3> windows{};

  /// Returns the number of real maps that the term needs.
  int fields() const { return spin == 0 && turn == 0 ? 1 : 2; }
  bool operator==(const SpinTerm&) const = default;
};

int count_fields(std::span<const SpinTerm> terms);

inline std::complex<double> power_of_i(int exponent) {
  constexpr std::array<std::complex<double>, 4> kPowers{{{1, 0}, {0, 1}, {-1, 0}, {0, -1}}};
  return kPowers[exponent & 3];
}

/// For each of T, E and B, this holds what each multipole adds to the variance of a sky.
using SkyPower = std::array<std::vector<double>, 3>;

SkyPower power_of(const Harmonics& sky);
/// Returns what each multipole of the term adds to the variance of the samples.
std::vector<double> variance_of(const SpinTerm& term, const SkyPower& power);

}  // namespace ringscan
