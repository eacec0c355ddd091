#pragma once

#include <map>
#include <vector>

#include "simulation/signals/sky_sampling.hpp"

namespace ringscan {

/// How the detectors of one beam width read a sky on some grid, with `beam.smear` or without.
class BeamSampler {
 public:
  BeamSampler(const Mission& mission, const Grid& grid, double fwhm_arcmin, std::span<const int> detectors);

  /// Where the a_lm that `observe` needs end, if the sky's end at `lmax`. 0 if it needs none.
  int smearing_lmax(int lmax) const;

  /// Sets the detectors' samples. `sky` and `harmonics` are the same sky, convolved with the beam.
  /// Collective.
  void observe(const SkyView& view, SkySlab sky, const Harmonics& harmonics) const;

  /// The most that `observe` takes on a rank, its arguments included.
  double memory_bytes(int lmax, int ranks) const;

 private:
  const Mission& mission_;
  Grid grid_;
  double fwhm_arcmin_;
  std::vector<int> at_pixels_;                     // Their samples start from their own pixels' values.
  std::map<double, std::vector<int>> short_arcs_;  // Those of them that are smeared, by the arc in radians.
  std::vector<int> long_arcs_;
};

}  // namespace ringscan
