#pragma once

#include "solve/calibration/calibration_model.hpp"
#include "solve/calibration/zero_levels.hpp"

namespace ringscan {

/// What a fit has found so far of one set of streams.
struct Corrections {
  /// The gains have the shape (detectors, periods), and are empty unless they are fitted.
  std::vector<double> gains;
  /// This is each detector's gain before the first round, or 1.
  std::vector<double> first_gains;
  /// Adding the additive templates with these amplitudes cancels them, so they are minus the fitted ones.
  std::vector<double> cancelling;
  /// These are the levels of the streams divided by their first gains.
  ZeroLevels levels{};
};

/// A source's first stream with its `corrections` applied. Where gains are fitted, the whole dipole is taken
/// out too, and the noise levels are divided by the model's `gains_in_weights`.
class CorrectedStreams final : public RepeatedStreams {
 public:
  /// The corrections start as those that change nothing. The model must outlive the streams.
  explicit CorrectedStreams(CalibrationModel& model)
      : corrections{std::vector<double>(model.gain_count(), 1), std::vector<double>(model.detectors, 1),
                    std::vector<double>(model.additive_count(), 0)},
        model_(model) {}

  /// Takes each segment from `source` when it is asked for, in one pass.
  void follow(SampleSource& source);
  /// Serves any number of passes. The `streamed` layout replays the streams in each, and the other layouts
  /// read them once, now. All ranks must call it together.
  void repeat(Replay replay);
  /// Gives back the memory of streams that were read once. Later passes replay them.
  void release_values();

  const Timeline& timeline() const override { return model_.timeline; }
  void place(std::size_t segment, Placement& placement) override;
  void start_pass() override { start_raw_pass(); }
  /// Starts a pass, and returns the source whose streams it corrects.
  SampleSource& start_raw_pass();
  std::span<double> series(std::size_t segment) override;

  static constexpr double kBytesPerKeptSample = sizeof(double);

  Corrections corrections;

 private:
  /// Sets `values_` to what the detector recorded.
  void read(std::size_t segment);

  CalibrationModel& model_;
  SampleSource* source_ = nullptr;
  Replay replay_;
  bool keeps_values_ = false;
  Array<double> values_, kept_values_;
};

}  // namespace ringscan
