#pragma once

#include <map>

#include "model/instrument/beam_harmonics.hpp"
#include "sphere/harmonics/spin_term.hpp"

namespace ringscan {

/// All that decides what a beam sees. Angles are in radians, from its long axis or its file's x axis.
struct BeamModel {
  double fwhm_arcmin = 0;  ///< 0: a pencil.
  double ellipticity = 1;
  double efficiency = 1;
  const BeamHarmonics* file = nullptr;  ///< Takes the place of those three.

  double polariser = 0;   ///< Where a file's is assumed to lie.
  bool mirrored = false;  ///< By a half-wave plate.
  double blur = 0;        ///< The beam is averaged over a jitter of this rms in each direction.

  auto operator<=>(const BeamModel&) const = default;
};

/// The harmonics in azimuth of some beams' weighted sum, as functions of l.
class BeamResponse {
 public:
  explicit BeamResponse(int lmax) : lmax_(lmax) {}

  /// With a real `polarisation`, the beam's polariser lies along its axis.
  void add(const BeamModel& beam, double intensity, std::complex<double> polarisation);
  /// Moves the spins above `mmax` to the result, but leaves the polariser's own.
  BeamResponse split_above(int mmax);
  /// By rising spin. If the polariser cannot turn any more, terms of one spin are `merged`.
  std::vector<SpinTerm> terms(bool merged) const;

 private:
  using Window = std::vector<std::complex<double>>;

  int lmax_;
  /// By spin: from 0 for T, and of either sign for E + i B.
  std::map<int, Window> intensity_, polarisation_;
};

}  // namespace ringscan
