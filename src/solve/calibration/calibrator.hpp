#pragma once

#include "solve/calibration/corrected_streams.hpp"
#include "solve/calibration/curvature.hpp"
#include "solve/calibration/dipole_match.hpp"
#include "solve/map_maker.hpp"

namespace ringscan {

/// What has set the mean of the gains: the orbital dipole, the solar dipole, or nothing, so that it is 1.
enum class GainScale { fitted, solar, held };

inline std::string name_of(GainScale scale) {
  return std::array{"fitted", "solar", "held"}[static_cast<std::size_t>(scale)];
}

/// Builds the calibrator's map-maker anew, in the same place, with the noise levels of `weighed`. Collective.
using Reweigh = std::function<void(SampleSource& weighed)>;

/// What was fitted to one set of streams. It is the same on all ranks.
struct Calibration {
  int rounds = 0;
  std::vector<double> period_edges_s{};
  std::vector<double> gains{}, gain_errors{};  ///< Shape (detectors, periods); NaN where the data fix none.
  std::vector<double> gains_in_weights{};      ///< What the map-maker's noise levels were divided by.
  GainScale scale = GainScale::fitted;
  double scale_error = 0;         ///< Relative, of the gains' mean; NaN if that is held at 1.
  std::vector<double> pickup{};   ///< See `PickupTemplates::values`.
  Dense taken_modes{};            ///< Patterns of pickup that the map has lost with it.
  int64_t aliased_templates = 0;  ///< See `Curvature::aliased_templates`.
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
  /// over E, or NaN if that must be measured. Without `with_errors`, those of the gains are rough. With
  /// `reweigh`, the weights become those of the calibrated streams. Throws `FitFailure`.
  Calibration fit(const Replay& replay, double white_level, Destriping& work, bool with_errors = true,
                  const Reweigh& reweigh = {});
  /// Brings back the weights of the raw streams, which `source` places.
  void forget_weights(SampleSource& source, const Reweigh& reweigh);
  /// Corrects another pass with what was fitted last.
  SampleSource& correcting(SampleSource& source);

  /// Divides a segment's values by the gains that were fitted last. Not collective.
  void divide_by_gains(std::size_t segment, std::span<double> values) { gains_->correct(segment, values); }

  const CalibrationOptions& options() const { return options_; }
  int64_t detectors() const { return detectors_; }

  /// Whether the templates of this many detectors are few enough, however many gains there are.
  static bool can_fit(const CalibrationOptions& options, int64_t detectors);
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
    DipoleMatch solar{};  ///< Of the map, unless the orbital dipole is known to fix the scale.
  };

  /// Also sketches the curvature, if there is none.
  Misfit measure_misfit(double white_level);
  /// The variance of the corrected streams' white noise, for a weight of 1.
  double noise_variance(double white_level, const Misfit& misfit) const;
  /// What the solar dipole says, if the orbital one does not fix the scale.
  std::optional<SolarScale> solar_scale(const Misfit& misfit) const;
  /// Decides between the solar dipole and a mean gain of 1. False if that changes the choice.
  bool confirm_scale(const SolarScale& solar, bool may_change);
  void start_gains();
  void adopt_weights(const Reweigh& reweigh);
  void map_first_round();
  void restore_levels(Destriping& work);
  void require_dipole(double share_seen);
  void measure_loose_modes();
  /// The gains then have the mean `mean_gain`, unless that is NaN.
  void take_step(std::vector<double> step, double mean_gain);
  Calibration finish(const Misfit& misfit, double white_level, bool with_errors, Destriping& work);
  void add_solar_dipole(SkyMap& map);

  MapMaker& map_maker_;
  CalibrationOptions options_;
  Housekeeping& housekeeping_;
  Timeline timeline_;  ///< A copy, as the map-maker may be built anew.
  MapMakerOptions mapping_;
  int64_t detectors_;
  double observed_pixels_;  ///< Of the crossings.
  bool states_levels_;      ///< If not, every E is 1, which says nothing of the raw streams' noise.
  OffsetModel offsets_;
  std::unique_ptr<PickupTemplates> pickup_;
  std::unique_ptr<Gains> gains_;
  CorrectedStreams streams_;
  Residuals residuals_;
  std::optional<Curvature> curvature_;
  double sketched_variance_ = 0;  ///< Of the residual, when the curvature was sketched.
  std::vector<bool> was_fixed_;   ///< For each gain, by the curvature before.
  bool follows_solar_ = false;    ///< Where the orbital dipole does not fix the scale.
  Destriping round_;
  SkyMap solar_dipole_;
  Array<double> means_;
};

}  // namespace ringscan
