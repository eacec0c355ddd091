#pragma once

#include "solve/calibration/calibration.hpp"
#include "solve/calibration/corrected_streams.hpp"

namespace ringscan {

/// Builds the calibrator's map-maker anew, in the same place, with the noise levels of `weighed`. All ranks
/// call it together. That source lasts as long as the calibrator and the source of the streams being fitted.
using Reweigh = std::function<void(SampleSource& weighed)>;

class CalibrationFit;

/// The fit of one member of a batch, which waits for `finish`. It must not outlive its calibrator.
using PendingFit = std::shared_ptr<CalibrationFit>;

/// Fits gains and additive templates together with a map-maker's baselines and map. Each round maps the
/// corrected streams, projects the residual on the templates, and takes a quasi-Newton step. So it serves any
/// method, prior, solver and layout of the map-maker. All ranks must make each call together, unless it says
/// otherwise.
class Calibrator {
 public:
  /// The map-maker and the housekeeping must outlive the calibrator.
  Calibrator(MapMaker& map_maker, const MapMakerOptions& mapping, CalibrationOptions options,
             Housekeeping& housekeeping);

  /// Fits a batch of streams in lockstep, so that the solves of each round go to the map-maker together. In
  /// the `streamed` layout they share their passes too, so each replay must yield a source of its own.
  ///
  /// `white_level` is the true white noise divided by the stated one, or NaN if that must be measured.
  /// Without `with_errors`, the gains' errors are rough. With `reweigh`, the weights of each member are to
  /// become those of its calibrated streams. A member whose gains call for that stops there, and `finish`
  /// takes it on alone.
  std::vector<PendingFit> fit_together(std::span<const Replay> batch, double white_level,
                                       bool with_errors = true, const Reweigh& reweigh = {});
  /// Completes a member's fit, and sets the destriped map, the baselines and the equations of `work`. It
  /// leaves the map-maker with that member's weights, or throws that member's `FitFailure`.
  Calibration finish(PendingFit&& pending, Destriping& work);
  /// Fits a batch of one, and finishes it.
  Calibration fit(const Replay& replay, double white_level, Destriping& work, bool with_errors = true,
                  const Reweigh& reweigh = {}) {
    return finish(std::move(fit_together({&replay, 1}, white_level, with_errors, reweigh).front()), work);
  }
  /// Brings back the weights of the raw streams, which `source` places.
  void forget_weights(SampleSource& source, const Reweigh& reweigh);

  /// Corrects one pass over `source` with the fit that was finished last. It needs no other rank.
  SampleSource& correcting(SampleSource& source);
  /// Divides a segment's values by the gains that were finished last. It needs no other rank.
  void divide_by_gains(std::size_t segment, std::span<double> values) {
    model_.gains->divide(segment, corrected_.corrections.gains, values);
  }

  const CalibrationOptions& options() const { return model_.options; }
  int64_t detectors() const { return model_.detectors; }

  /// Whether the templates of this many detectors are few enough, however many gains there are.
  static bool can_fit(const CalibrationOptions& options, int64_t detectors);
  /// The memory that a calibration adds on a rank, for a batch of `load.batch` and this many gains for each
  /// detector. In the `streamed` layout, none of it is for each sample.
  static double bytes(const CalibrationOptions& options, const MappingLoad& load, double detectors,
                      double periods);

 private:
  /// Takes the fits through rounds until each has settled, has failed or wants weights of its own.
  void run_rounds(const std::vector<PendingFit>& fits);
  void map_first_round(const std::vector<PendingFit>& fits);
  void map_later_round(const std::vector<PendingFit>& fits);
  /// Measures the fits' misfits in one pass, and has each take its step.
  void take_steps(const std::vector<PendingFit>& fits);
  /// Has the map-maker built anew, for the noise levels of `weighed`, which are divided by `gains`.
  void adopt_weights(const std::vector<double>& gains, SampleSource& weighed, const Reweigh& reweigh);
  void add_solar_dipole(SampleSource& placements, SkyMap& map);

  CalibrationModel model_;
  CorrectedStreams corrected_;
  /// A map-maker that is built with a fit's weights may go on placing its samples through this source.
  CorrectedStreams weighed_;
  /// This is the map of the solar dipole under the present weights, or empty until it is needed.
  SkyMap solar_dipole_;
};

}  // namespace ringscan
