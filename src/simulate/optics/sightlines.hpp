#pragma once

#include "model/scan/steady_rotor.hpp"
#include "simulate/mission.hpp"
#include "sphere/harmonics/spin_maps.hpp"

namespace ringscan {

/// Where the beams of a timeline look and how they are turned, as assumed or as they truly do. A result is
/// valid until the next call.
class Sightlines {
 public:
  /// Unless the mission interpolates, a sample looks from the centre of its pixel of `sky_grid`. The mission
  /// and the timeline must outlive it.
  Sightlines(const Mission& mission, const Timeline& timeline, const Grid& sky_grid);
  Sightlines(const Sightlines&) = delete;
  Sightlines& operator=(const Sightlines&) = delete;

  void turn_to(std::size_t segment);
  /// Returns the segment's samples, numbered as `Instants` has them.
  Slab samples() const;

  /// Returns where the beam looks at some instants. `shifts` has pairs in radians along u and v: one for each
  /// instant, one for all, or none. Unless the mission interpolates, there is an instant for each sample.
  const BeamPointings& sights(const Instants& instants, std::span<const float> shifts);
  /// Returns the pixels of `sky_grid` under the latest sights, as they were before their shifts.
  std::span<const int32_t> pixels();

  /// Turns the signal of the segment's samples by the plate's angle at each.
  void pass_through_plate(BeamSignal& signal);
  /// Returns exp(2 i gamma) for the assumed polariser at gamma, with any plate at zero.
  std::complex<double> polariser() const;
  /// Adds what the dipole is more at the true pointing, in the mission's units.
  void add_dipole_change(std::span<const float> shifts, std::span<float> values);

 private:
  using Vectors = std::array<Array<double>, 3>;

  const Detector& detector() const { return mission_.detectors[timeline_.segments[segment_].detector]; }
  double axis_deg() const { return axes_[timeline_.segments[segment_].detector].beam.polarisation_deg; }
  /// Sets `assumed_` and its psi to those of the path.
  void follow(const BeamPath& path);
  /// Calls `follow` on the path, turned so that each sample's middle lies at the centre of its pixel.
  void follow_from_centres(const Instants& instants);
  /// Leaves the true directions in `x_`, `y_` and `z_`, and psi in `sights_`.
  void shift(std::span<const float> shifts);

  const Mission& mission_;
  const Timeline& timeline_;
  Grid sky_grid_;
  std::vector<Detector> axes_;  ///< The detectors, with each polariser turned to its beam's axis.
  std::unique_ptr<ModelPointing> pointing_;
  SteadyRotor plate_;
  std::size_t segment_ = SIZE_MAX;
  Directions assumed_;
  Array<double> cos_psi_, sin_psi_;
  Array<int32_t> pixels_;
  std::vector<Rotation> to_centres_;  ///< Each sample's turn to its pixel's centre, once it is needed.
  Vectors turned_beam_, turned_axis_;
  Array<float> repeated_shifts_;
  Array<double> x_, y_, z_, change_;
  BeamPointings sights_;
};

}  // namespace ringscan
