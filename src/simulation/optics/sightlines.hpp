#pragma once

#include "harmonics/spin_maps.hpp"
#include "scan/steady_rotor.hpp"
#include "simulation/mission.hpp"

namespace ringscan {

/// Where the beams of a timeline look and how they are turned, as assumed or as they truly do. A result is
/// valid until the next call.
class Sightlines {
 public:
  /// Unless the mission interpolates, a sample looks from the centre of its pixel of `sky_grid`. The first
  /// two must outlive it.
  Sightlines(const Mission& mission, const Timeline& timeline, const Grid& sky_grid);
  Sightlines(const Sightlines&) = delete;
  Sightlines& operator=(const Sightlines&) = delete;

  void turn_to(std::size_t segment);
  /// `shifts` has a pair for each sample, in radians along u and v; or it is empty.
  const Sights& sights(std::span<const float> shifts);
  /// Of the assumed polariser, with exp(-2 i gamma) multiplied by `factor`.
  const Polariser& polariser(std::complex<double> factor);
  /// Empty if the mission interpolates.
  std::span<const int32_t> pixels();
  /// Adds what the dipole is more at the true pointing, in the mission's units.
  void add_dipole_change(std::span<const float> shifts, std::span<float> values);

 private:
  const Detector& detector() const { return mission_.detectors[timeline_.segments[segment_].detector]; }
  double axis_deg() const { return axes_[timeline_.segments[segment_].detector].beam.polarisation_deg; }
  /// Leaves the directions in `x_`, `y_` and `z_`, and psi in `sights_`.
  void look(Directions from, std::span<const float> shifts);

  const Mission& mission_;
  const Timeline& timeline_;
  Grid sky_grid_;
  std::vector<Detector> axes_;  ///< With each polariser turned to the beam's axis.
  std::unique_ptr<ModelPointing> pointing_;
  SteadyRotor plate_;
  std::size_t segment_ = SIZE_MAX;
  Directions pointed_;
  Array<double> cos_psi_, sin_psi_;
  Array<int32_t> pixels_;
  std::array<Array<double>, 3> centres_;
  Array<double> x_, y_, z_, change_;
  Sights sights_;
  Polariser polariser_;
};

}  // namespace ringscan
