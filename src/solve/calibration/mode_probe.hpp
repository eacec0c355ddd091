#pragma once

#include "solve/calibration/corrected_streams.hpp"
#include "solve/calibration/curvature.hpp"

namespace ringscan {

/// A fit of gains that has settled, and whose errors are to be measured.
struct ProbedFit {
  MappedStreams mapped;
  Curvature& curvature;
  /// This receives the `FitFailure` of a solve that does not converge.
  std::exception_ptr& failure;
};

/// Improves the errors in each fit's curvature. It sends the signals of up to three of the loosest modes
/// through the map-maker, which shows exactly what the sky and the offsets leave of them. The fits share
/// their solves. All ranks must call it together.
void measure_loose_modes(CalibrationModel& model, std::span<const ProbedFit> fits);

}  // namespace ringscan
