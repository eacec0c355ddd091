#pragma once

#include "solve/calibration/cell_streams.hpp"
#include "solve/calibration/dipole_match.hpp"

namespace ringscan {

/// What the residual of one round says of the templates' amplitudes. The weighted sums span all ranks.
struct Misfit {
  /// These are the projections of the residual on all templates.
  DenseVector gradient;
  /// These are the projections of the map's sky, without its means, on the additive templates.
  DenseVector sky_projections;
  /// This is the residual's variance for each degree of freedom.
  double variance = 0;
  /// This is the sum of the squares of the fitted sky, which includes the dipole where gains are fitted.
  double signal = 0;
  /// These are that sum's parts for each gain, without the means that the sketch leaves free.
  DenseVector gain_squares{};
  /// This matches the map to the dipole, where gains are fitted.
  DipoleMatch solar{};
  /// These are the weighted sums of the map's sky over each of this rank's baselines.
  Array<double> sky_baselines{};
};

/// Adds a segment's samples to the projections, and changes its sky and its residual on the way. The sky's
/// projections on the additive templates stay zero, but `with_sky_additive`.
void add_projections(CalibrationModel& model, const FittedSegment& fitted, bool with_sky_additive,
                     Projections& projections);

/// All ranks must call this together.
Misfit misfit_of(CalibrationModel& model, Projections projections);

}  // namespace ringscan
