#pragma once

#include "analyse/findings.hpp"
#include "analyse/known_e_modes.hpp"
#include "solve/calibration/calibrator.hpp"

namespace ringscan {

/// Warns if destriping `work`, which `subject` names, added more noise than it removed. Collective.
/// A simulation's `judgement` also shows harm that the data alone do not.
OffsetNoise check_offsets(const MapMaker& map_maker, const Destriping& work, const std::string& subject,
                          const Judgement& judgement = {});

/// Warns, and returns true, if the solver has left an error larger than the noise.
bool warn_if_unconverged(double map_error, const std::string& subject);

struct Verdict {
  Judgement judgement;
  OffsetNoise offset_noise;
  double map_error;
};

/// The map-maker of a scan, and the maps that no noise changes. Fitted gains do change the weights, and with
/// them all of these, until `restore_weights`. All but `maps` is collective.
class MappedScan {
  /// Holds `map_maker`, which new weights replace in the same place.
  std::optional<MapMaker> storage_;

 public:
  /// It `warns` of what is amiss with the scan, unless an earlier one has.
  MappedScan(const Comm& comm, SampleSource& source, const MapMakerOptions& options, bool warns = true);

  /// Takes the map of a simulation's G, against which its streams are then judged.
  void show_sky(SkyMap fixed_sky);
  /// Has `destripe` fit what `calibration` asks for. `housekeeping` must outlive the scan.
  void calibrate_with(const MapMakerOptions& options, const CalibrationOptions& calibration,
                      Housekeeping& housekeeping);
  /// Completes the maps of what has been binned into `work`. Gains and templates need its T again.
  Calibration destripe(Destriping& work, const Replay& replay);
  /// The plain average of a source in each pixel, under the weights that are in use. The map-maker's own
  /// `average` would, in the `streamed` layout, take those of the source.
  SkyMap average(SampleSource& source);
  /// The source, placed with the weights that are in use. It must outlive the result, which
  /// serves until the calibrator corrects another source.
  std::unique_ptr<SampleSource> weighed(SampleSource& source);
  /// Makes a simulation's `sky` and the `white` map of `work` comparable with the calibrated map: both get
  /// its weights, and the noise is divided by the gains. `with_white` yields W as its last stream.
  void calibrate_truth(Destriping& work, const Replay& fixed_sky, const Replay& with_white);
  /// Goes back to the weights of the raw streams, which `source` places, so that no set of streams depends on
  /// the one before.
  void restore_weights(SampleSource& source);
  /// Counts the changes of the weights, after which any map that a caller has kept is out of date.
  int64_t weighings() const { return weighings_; }
  /// Adds the tables of gains and pickup. The first time, it warns of what the data leave open.
  void note(const Calibration& calibration, Findings& findings);
  MapSet maps(const Destriping& work) const {
    return {sensitivity, sky, work.white, work.total, work.destriped, simulated, e_modes.get(), &meter};
  }
  /// How far the map is from the exact solution's, in rms over its modes and in units of their noise. NaN
  /// where the weights do not tell that noise. Not collective.
  double map_error(const Equations& equations) const;
  Verdict judge(const Destriping& work, const std::string& subject) const;

  MapMaker& map_maker;
  std::unique_ptr<Calibrator> calibrator;  ///< Null unless gains or templates are fitted.
  bool has_warned = false;
  SkyMap sensitivity;
  Coverage coverage;
  SkyMap sky;
  std::unique_ptr<KnownEModes> e_modes;  ///< Those of `sky`. Null unless polarised spectra are measured.
  mutable std::shared_ptr<const SpectrumMeter> meter;  ///< Made for the first realisation's spectra.
  bool simulated = false;
  /// The true white noise over E: 0 where E is only nominal, and NaN where it is only relative.
  double white_level = 1;

 private:
  void reweigh(SampleSource& source);

  MapMakerOptions options_;  ///< Kept only for a calibration.
  int64_t weighings_ = 0;
  std::optional<SkyMap> raw_sky_;  ///< `sky` under the raw streams' weights, while others are in use.
};

}  // namespace ringscan
