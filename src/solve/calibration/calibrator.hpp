#pragma once

#include "solve/calibration/calibration.hpp"
#include "solve/calibration/options.hpp"
#include "solve/calibration/residuals.hpp"

namespace ringscan {

/// Builds the calibrator's map-maker anew, in the same place, with the noise levels of `weighed`. All ranks
/// call it together. That source lasts as long as the calibrator and the source of the streams being fitted.
using Reweigh = std::function<void(SampleSource& weighed)>;

/// What a caller asks of the fit to one set of streams.
struct FitRequest {
  /// This is the true white noise divided by the stated one, or NaN if that must be measured.
  double white_level = 1;
  /// Without this, the gains' errors are rough.
  bool with_errors = true;
  /// With this, the weights are to become those of the calibrated streams.
  Reweigh reweigh{};
  /// This is a simulation's noise-free stream for `finish` to map, or null. With it, the replays must have a
  /// second stream, which is that one plus white noise. It is read only in step with a replay.
  SampleSource* true_sky = nullptr;
  /// This places the samples as the replays' sources do. It may be null if those last as long as the fit.
  SampleSource* placements = nullptr;
};

class CalibrationFit;
struct CalibrationModel;
class CorrectedStreams;

/// The fit of one member of a batch, which waits for `finish`. It must not outlive its calibrator.
using PendingFit = std::shared_ptr<CalibrationFit>;

/// Fits gains and additive templates together with a map-maker's baselines and map. Each round maps the
/// corrected streams, projects the residual on the templates, and takes a quasi-Newton step. So it serves any
/// method, prior, solver and layout of the map-maker. Where they are smaller than the samples, sums over
/// cells stand for those in the rounds. All ranks must make each call together, unless it says
/// otherwise.
class Calibrator {
 public:
  /// The map-maker and the housekeeping must outlive the calibrator.
  Calibrator(MapMaker& map_maker, const MapMakerOptions& mapping, CalibrationOptions options,
             Housekeeping& housekeeping);
  ~Calibrator();

  /// Reads a set of streams for a fit.
  PendingFit begin(const Replay& replay, FitRequest request);
  /// Whether every round replays the streams. A batch then shares those passes, so each of its replays must
  /// yield a source of its own, and all must be able to run side by side.
  bool replays_in_rounds() const;
  /// Takes a batch through its rounds in lockstep, so that the solves of each go to the map-maker together. A
  /// member whose gains call for weights of its own stops there, and `finish` takes it on alone.
  void fit_together(const std::vector<PendingFit>& fits);
  /// Completes a member's fit, and sets the destriped map, the baselines and the equations of `work`. It
  /// leaves the map-maker with that member's weights, or throws that member's `FitFailure`.
  ///
  /// Unless `true_sky` is null, it also sets the plain averages under those weights: `work.total`, and if the
  /// request has a true sky, `*true_sky` and `work.white`, whose noise is divided by the gains.
  Calibration finish(PendingFit&& pending, Destriping& work, SkyMap* true_sky = nullptr);
  /// Fits a batch of one, and finishes it.
  Calibration fit(const Replay& replay, double white_level, Destriping& work, bool with_errors = true,
                  const Reweigh& reweigh = {});
  /// Brings back the weights of the raw streams, which `source` places.
  void forget_weights(SampleSource& source, const Reweigh& reweigh);

  /// Corrects one pass over `source` with the fit that was finished last. It needs no other rank.
  SampleSource& correcting(SampleSource& source);

  const CalibrationOptions& options() const;
  int64_t detectors() const;

  /// Whether the templates of this many detectors are few enough to be fitted where no user has asked.
  static bool can_fit(const CalibrationOptions& options, int64_t detectors);
  /// Whether the rounds will take their sums from cells, with this many gains for each detector.
  static bool sums_cells(const CalibrationOptions& options, const MappingLoad& load, double detectors,
                         double periods);
  /// The memory that a calibration adds on a rank, for a batch of `load.batch` and this many gains for each
  /// detector. In the `streamed` layout, none of it is for each sample.
  static double bytes(const CalibrationOptions& options, const MappingLoad& load, double detectors,
                      double periods);

 private:
  void map_first_round(const std::vector<PendingFit>& fits);
  void map_later_round(const std::vector<PendingFit>& fits);
  /// Measures the fits' misfits, and has each take its step.
  void take_steps(const std::vector<PendingFit>& fits);
  /// Has the map-maker built anew, for the noise levels of `weighed`, which are divided by `gains`.
  void adopt_weights(const std::vector<double>& gains, SampleSource& weighed, const Reweigh& reweigh);
  void add_solar_dipole(SampleSource& placements, SkyMap& map);
  void average_cells(CalibrationFit& fit, Destriping& work, SkyMap& true_sky);
  void average_samples(CalibrationFit& fit, Destriping& work, SkyMap& true_sky);

  /// This holds what the next three refer to, so that this header need not include their dense algebra.
  struct Parts;
  std::unique_ptr<Parts> parts_;
  CalibrationModel& model_;
  CorrectedStreams& corrected_;
  /// A map-maker that is built with a fit's weights may go on placing its samples through this source.
  CorrectedStreams& weighed_;
  /// This is the map of the solar dipole under the present weights, or empty until it is needed.
  SkyMap solar_dipole_;
};

}  // namespace ringscan
