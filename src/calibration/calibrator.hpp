#pragma once

#include "calibration/corrected_streams.hpp"
#include "calibration/curvature.hpp"
#include "mapping/map_maker.hpp"

namespace ringscan {

/// What was fitted to one set of streams. It is the same on all ranks.
struct Calibration {
  int rounds = 0;
  std::vector<double> period_edges_s{};
  std::vector<double> gains{}, gain_errors{};  ///< Shape (detectors, periods); NaN where the data fix none.
  double scale_error = 0;                      ///< Of the gains' mean; NaN if that is held at 1.
  std::vector<double> pickup{};                ///< See `PickupTemplates::values`.
  Dense taken_modes{};                         ///< Patterns of pickup that the map has lost with it.
};

/// Fits gains and pickup together with a map-maker's baselines and map. Each round maps the corrected
/// streams, projects the residual on the templates, and takes a quasi-Newton step. So it serves any method
/// and layout of the map-maker. All calls are collective.
class Calibrator {
 public:
  /// The first and the last must outlive it.
  Calibrator(MapMaker& map_maker, const MapMakerOptions& mapping, CalibrationOptions options,
             Housekeeping& housekeeping);
  Calibrator(const Calibrator&) = delete;
  Calibrator& operator=(const Calibrator&) = delete;

  /// Sets the destriped map, the baselines and the equations of `work`. `white_level` is the true white noise
  /// over E, or NaN if that must be measured. Without `with_errors`, those of the gains are rough.
  Calibration fit(const Replay& replay, double white_level, Destriping& work, bool with_errors = true);
  /// Corrects another pass with what was fitted last.
  SampleSource& correcting(SampleSource& source);

  const CalibrationOptions& options() const { return options_; }
  int64_t detectors() const { return detectors_; }

  /// What it adds on a rank, for a table of crossings of this size and this many gains for each detector.
  static double bytes(const CalibrationOptions& options, const MappingLoad& load, double detectors,
                      double periods);

 private:
  /// Sums over the weighted samples.
  struct Misfit {
    std::vector<double> gradient;
    std::vector<double> sky_projections;  ///< Of the pickup's templates, on the map's sky less its offsets.
    double variance = 0;                  ///< Of the residual, for each degree of freedom.
    double signal = 0;                    ///< The sum of the squares of the fitted sky and pickup.
  };

  /// Also sketches the curvature, if there is none.
  Misfit measure_misfit(double white_level);
  void map_first_round();
  void restore_levels(Destriping& work);
  void require_dipole(double share_seen) const;
  void measure_loose_modes();
  void take_step(std::vector<double> step);
  Calibration results(int rounds, double variance, bool measured);
  void add_solar_dipole(SkyMap& map);

  MapMaker& map_maker_;
  CalibrationOptions options_;
  Housekeeping& housekeeping_;
  const Timeline& timeline_;
  MapMakerOptions mapping_;
  int64_t detectors_;
  double observed_pixels_;  ///< Of the crossings.
  OffsetModel offsets_;
  std::unique_ptr<PickupTemplates> pickup_;
  std::unique_ptr<Gains> gains_;
  CorrectedStreams streams_;
  Residuals residuals_;
  std::optional<Curvature> curvature_;
  Destriping round_;
  SkyMap solar_dipole_;
  Array<double> means_;
};

}  // namespace ringscan
