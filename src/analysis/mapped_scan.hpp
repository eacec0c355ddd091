#pragma once

#include "analysis/findings.hpp"
#include "calibration/calibrator.hpp"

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

/// The map-maker of a scan, and the maps that no noise changes. All but `maps` is collective.
struct MappedScan {
  /// It `warns` of what is amiss with the scan, unless an earlier one has.
  MappedScan(const Comm& comm, SampleSource& source, const MapMakerOptions& options, bool warns = true);

  /// Takes the map of a simulation's G, against which its streams are then judged.
  void show_sky(SkyMap fixed_sky);
  /// Has `destripe` fit what `calibration` asks for. `housekeeping` must outlive the scan.
  void calibrate_with(const MapMakerOptions& options, const CalibrationOptions& calibration,
                      Housekeeping& housekeeping);
  /// Completes the maps of what has been binned into `work`. Gains and templates need its T again.
  Calibration destripe(Destriping& work, const Replay& replay);
  /// Adds the tables of gains and pickup. The first time, it warns of what the data leave open.
  void note(const Calibration& calibration, Findings& findings);
  MapSet maps(const Destriping& work) const {
    return {sensitivity, sky, work.white, work.total, work.destriped, simulated};
  }
  /// How far the map is from the exact solution's, in rms over its modes and in units of their noise. NaN
  /// where the weights do not tell that noise. Not collective.
  double map_error(const Equations& equations) const;
  Verdict judge(const Destriping& work, const std::string& subject) const;

  MapMaker map_maker;
  std::unique_ptr<Calibrator> calibrator;  ///< Null unless gains or templates are fitted.
  bool has_warned = false;
  SkyMap sensitivity;
  Coverage coverage;
  SkyMap sky;
  bool simulated = false;
  /// The true white noise over E: 0 where E is only nominal, and NaN where it is only relative.
  double white_level = 1;
};

}  // namespace ringscan
