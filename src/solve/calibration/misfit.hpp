#pragma once

#include "solve/calibration/curvature.hpp"
#include "solve/calibration/dipole_match.hpp"

namespace ringscan {

/// What the residual of one round says of the templates' amplitudes. The weighted sums span all ranks.
struct Misfit {
  /// These are the projections of the residual on all templates.
  DenseVector gradient;
  /// These are the projections of the map's sky, without its means, on the additive templates. They stay zero
  /// where it is known that no pattern is taken from the map.
  DenseVector sky_projections;
  /// This is the residual's variance for each degree of freedom.
  double variance = 0;
  /// This is the sum of the squares of the fitted sky, which includes the dipole where gains are fitted.
  double signal = 0;
  /// This matches the map to the dipole, unless the orbital dipole is known to fix the scale.
  DipoleMatch solar{};
};

/// Sums a `Misfit` in one pass over the segments, and a sketch as well if there is no curvature yet.
class MisfitMeter {
 public:
  /// `curvature` may be null. All ranks must construct the meter together.
  MisfitMeter(CalibrationModel& model, const Curvature* curvature);

  void add(const FittedSegment& fitted);
  /// All ranks must call this together, and only once.
  Misfit total();

  std::optional<TemplateSketch> sketch;

 private:
  CalibrationModel& model_;
  bool projects_sky_, matches_dipole_;
  Misfit sums_;
  double squares_ = 0, samples_ = 0;
  Array<double> varying_sky_;
};

}  // namespace ringscan
