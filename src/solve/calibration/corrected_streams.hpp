#pragma once

#include <functional>

#include "solve/calibration/gains.hpp"
#include "solve/calibration/options.hpp"
#include "solve/calibration/zero_levels.hpp"

namespace ringscan {

/// Starts a pass over the same stream T again. Collective.
using Replay = std::function<SampleSource&()>;

/// T with the shared templates taken out, and with the whole dipole too if gains are among them. Its noise
/// levels are those that the gains' weights allow for.
class CorrectedStreams final : public RepeatedStreams {
 public:
  /// The templates are taken out in their order, and `gains` is one of them or null. All arguments must
  /// outlive it.
  CorrectedStreams(const Timeline& timeline, Housekeeping& housekeeping, const CalibrationOptions& options,
                   std::vector<SharedTemplate*> templates, const Gains* gains)
      : timeline_(timeline),
        housekeeping_(housekeeping),
        options_(options),
        templates_(std::move(templates)),
        gains_(gains) {}

  /// Takes each segment from `source` when it is asked for.
  void follow(SampleSource& source);
  /// The same in every pass. `replay` must outlive the passes.
  void follow(const Replay& replay) { replay_ = &replay; }
  /// Reads all of `source` now, and keeps it for any number of passes. Collective.
  void hold(const Comm& comm, SampleSource& source);

  const Timeline& timeline() const override { return timeline_; }
  void place(std::size_t segment, Placement& placement) override;
  void start_pass() override;
  std::span<double> series(std::size_t segment) override;
  /// What was taken from the latest series.
  std::span<const double> dipole() const { return dipole_; }
  /// The same for any segment, without reading its values.
  std::span<const double> find_dipole(std::size_t segment);

  static double held_bytes(bool calibrates) { return sizeof(double) + (calibrates ? sizeof(float) : 0); }

  /// The gain of a segment's detector before the first round, or 1.
  double first_gain(std::size_t segment) const {
    return gains_ != nullptr ? gains_->first_gain(timeline_.segments[segment].detector) : 1;
  }

  ZeroLevels levels;  ///< Of the streams over their first gains.

 private:
  void read(std::size_t segment);

  const Timeline& timeline_;
  Housekeeping& housekeeping_;
  const CalibrationOptions& options_;
  std::vector<SharedTemplate*> templates_;
  const Gains* gains_;
  SampleSource* source_ = nullptr;
  const Replay* replay_ = nullptr;
  bool holds_ = false;
  Array<double> values_, dipole_, held_values_;
  Array<float> held_dipole_;
};

}  // namespace ringscan
