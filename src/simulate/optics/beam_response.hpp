#pragma once

#include <map>

#include "model/instrument/beam_harmonics.hpp"
#include "sphere/harmonics/spin_term.hpp"

namespace ringscan {

/// All that decides what a beam sees. Angles are in radians, from its long axis or its file's x axis.
struct BeamModel {
  double fwhm_arcmin = 0;  ///< A width of 0 is a pencil beam.
  double ellipticity = 1;
  double efficiency = 1;
  const BeamHarmonics* file = nullptr;  ///< A file replaces the width, ellipticity and efficiency.

  double polariser = 0;   ///< The angle at which a file's polariser is assumed to lie.
  bool mirrored = false;  ///< A half-wave plate mirrors the file's response to polarisation.
  double blur = 0;        ///< The beam is averaged over a jitter of this rms in each direction.

  auto operator<=>(const BeamModel&) const = default;
};

/// The harmonics in azimuth of some beams' weighted sum, as functions of l.
class BeamResponse {
 public:
  explicit BeamResponse(int lmax) : lmax_(lmax) {}

  /// Adds a beam with weights for I and for Q + i U, whose polariser lies along the beam's axis.
  void add(const BeamModel& beam, double intensity, double polarisation);
  /// Moves the spins above `mmax` to the result, but leaves the polariser's own.
  BeamResponse split_above(int mmax);
  /// Lists the terms by rising spin.
  std::vector<SpinTerm> terms() const;

 private:
  using Window = std::vector<std::complex<double>>;

  int lmax_;
  /// The windows are indexed by spin, which runs from 0 for T and has either sign for E + i B.
  std::map<int, Window> intensity_, polarisation_;
};

}  // namespace ringscan
