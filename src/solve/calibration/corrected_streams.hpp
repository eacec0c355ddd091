#pragma once

#include "solve/calibration/cell_streams.hpp"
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
  /// Serves any number of passes, of which the first must take each segment in turn. Where the rounds read
  /// samples and the layout keeps them, that pass keeps the values for the later ones. Unless `placements` is
  /// null, it places the samples in place of the replays' sources.
  void repeat(Replay replay, SampleSource* placements);
  /// Gives back the memory of values that were kept. Later passes replay them.
  void release_values();

  const Timeline& timeline() const override { return model_.timeline; }
  void place(std::size_t segment, Placement& placement) override;
  void start_pass() override;
  /// The source that places the samples with the raw streams' noise levels.
  SampleSource& raw_placements() const { return placements_ != nullptr ? *placements_ : *source_; }
  std::span<double> series(std::size_t segment) override;
  /// A segment as `series` would give it with the first gains and no additive templates. Unless its values
  /// were kept, `recorded` becomes what the source gave.
  std::span<double> first_corrected(std::size_t segment, Values& recorded);
  /// The corrected streams as the sums over cells make them up.
  CellStream in_cells() const;
  bool bin_from_sums(Destriping& work) override;

  static constexpr double kBytesPerKeptSample = sizeof(double);

  Corrections corrections;
  /// These are the sums of `first_corrected`, which the streams' owner makes.
  StreamSums sums;

 private:
  /// Sets `values_` to what the detector recorded, less its levels, and returns what the source gave.
  Values read(std::size_t segment);

  CalibrationModel& model_;
  SampleSource *source_ = nullptr, *placements_ = nullptr;
  Replay replay_;
  bool keeps_values_ = false;
  Array<double> values_, kept_values_;
};

}  // namespace ringscan
