#pragma once

#include <array>
#include <complex>
#include <vector>

#include "sphere/harmonics/harmonics.hpp"

namespace ringscan {

/// One harmonic of what a beam sees. With the beam's axis at psi from south toward east, and its polariser at
/// gamma from that axis, it adds to a sample the real part of
///
///     exp(-i (spin psi + 2 turn gamma)) x the sum of (w_T a_T + w_E a_E + w_B a_B) x the harmonics of that
///     spin.
struct SpinTerm {
  int spin = 0;  ///< Never negative.
  int turn = 0;  ///< 1 or -1 for a term that follows the polariser.
  /// The w of T, E and B, by l. Empty for zero.
  std::array<std::vector<std::complex<double>>, 3> windows{};

  /// The real maps that it takes.
  int fields() const { return spin == 0 && turn == 0 ? 1 : 2; }
};

/// What each multipole of T, E and B adds to the variance of a sky.
using SkyPower = std::array<std::vector<double>, 3>;

SkyPower power_of(const Harmonics& sky);
/// What each multipole of the term adds to the variance of the samples.
std::vector<double> variance_of(const SpinTerm& term, const SkyPower& power);

}  // namespace ringscan
