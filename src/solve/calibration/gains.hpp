#pragma once

#include "model/timeline/housekeeping.hpp"
#include "solve/calibration/shared_template.hpp"

namespace ringscan {

/// One gain for each detector and period. A ring, or a baseline of a continuous scan, belongs to the period
/// in which its middle lies. A step is in the gain's logarithm.
class Gains final : public SharedTemplate {
 public:
  /// The sketch joins periods into groups, until there are no more than this in all.
  static constexpr int64_t kMostGroups = 500;

  /// Collective.
  Gains(const Comm& comm, const Timeline& timeline, Housekeeping& housekeeping, int64_t detectors,
        double period_s);

  int64_t size() const override { return detectors_ * periods_; }
  void reset() override { start_from(std::vector<double>(detectors_, 1)); }
  void correct(std::size_t segment, std::span<double> values) override;
  void add(std::size_t segment, std::span<const double> amplitudes, std::span<const double> sky,
           std::span<double> values) override;
  void project(const FittedSegment& fitted, std::span<double> gradient) override;
  void move(std::span<const double> step) override;

  /// Gives all periods of each detector its first gain.
  void start_from(std::vector<double> of_detectors);
  double first_gain(int64_t detector) const { return first_gains_[detector]; }
  /// Gives each gain that is `unfixed` the mean of its detector's others, if there are any.
  void fill_in(const std::vector<bool>& unfixed);
  /// Of those that are not `unfixed`, or of all if there are none.
  double mean(const std::vector<bool>& unfixed) const;

  /// The gains that the weights allow for. They are 1 until `adopt_as_weights`, and outlast a `reset`.
  const std::vector<double>& in_weights() const { return in_weights_; }
  /// Whether those are so near the present gains that the map and its noise would not change.
  bool suit_weights() const;
  void adopt_as_weights() { in_weights_ = values_; }
  void forget_weights() { in_weights_.assign(size(), 1); }
  /// Turns the noise of a raw segment into that of the calibrated one.
  void weigh(std::size_t segment, WhiteLevel& white) const;

  int64_t periods() const { return periods_; }
  /// In seconds from the first sample.
  const std::vector<double>& edges_s() const { return edges_s_; }
  /// Shape (detectors, periods).
  std::vector<double>& values() { return values_; }
  int64_t groups() const { return detectors_ * own_groups_; }
  int64_t group_of(int64_t gain) const {
    return gain / periods_ * own_groups_ + gain % periods_ * own_groups_ / periods_;
  }

  /// The sketch has the orbital dipole and its means, then for each group the sky, its means and a constant.
  static constexpr int kOrbitalColumn = 0;
  int columns() const { return static_cast<int>(2 + 3 * groups()); }
  SketchPlaces places() const;
  /// Forgets what `sketch` has summed.
  void start_sketch();
  /// Adds a segment, together with the `others`' columns. Probes are numbered from `first_probe`.
  void sketch(const FittedSegment& fitted, OffsetModel& offsets, std::vector<Columns> others, int first_probe,
              Sketch& sketch);
  /// Sums that over the ranks. Collective.
  void finish_sketch();
  /// For each gain, the weighted square of its template less its means.
  const std::vector<double>& weights() const { return weights_; }
  /// For each detector.
  const std::vector<TemplateResponse>& responses() const { return responses_; }

 private:
  /// Calls `work(gain, its samples within the segment)`.
  template <class Work>
  void for_each_gain(std::size_t segment, Work work) const;
  int64_t period_at(std::size_t segment, Slab samples) const;

  Comm comm_;
  const Timeline& timeline_;
  Housekeeping& housekeeping_;
  int64_t detectors_;
  double period_s_;
  double start_s_ = 0;
  int64_t periods_ = 0, own_groups_ = 0;
  std::vector<double> edges_s_, values_, first_gains_, in_weights_, weights_;
  std::vector<TemplateResponse> responses_;
  Array<double> columns_;
};

}  // namespace ringscan
