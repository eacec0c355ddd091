#pragma once

#include "solve/covariance/segment_priors.hpp"

namespace ringscan {

/// What the map-maker fits to one segment, if the sky is known and the segment's offset is free. The fit has
/// one amplitude for each baseline, or under the optimal method for each sample. Its series hold the means of
/// the segment's stretches.
class SegmentFit {
 public:
  /// Both arguments must outlive the fit.
  SegmentFit(const WeighedSegment& weighed, SegmentPriors& priors);

  /// Each stretch's weight in the fit.
  std::span<const float> weights() const { return weights_; }
  /// Whether every sample with a weight has an amplitude that is fitted.
  bool is_whole() const { return is_whole_; }
  /// How many terms the segment has in the sum of all offsets, which the map-maker sets to zero.
  double offset_count() const { return offset_count_; }

  /// Replaces weighted means by what is fitted to them. Returns the mean of the fitted amplitudes, which is
  /// the segment's offset.
  PerLane fit(Batch<float> series);
  /// Adds to `sum` the weighted means `series` less their weighted fit. It overwrites `series`.
  void add_residual(Batch<float> series, Batch<float> sum);

  /// How the segment's offset is measured.
  struct Offset {
    std::vector<float> shares;  ///< The offset is the sum of the means times these.
    double weight = 0;          ///< This is its inverse variance, as the map-maker takes it to be.
  };
  Offset offset();

  /// For each stretch, the time of its amplitude in seconds from the mean time of all amplitudes.
  std::vector<float> times(double sample_time_s) const;

  /// Whether the fit multiplies the harmonics of this period by gains, and does no more.
  bool is_filter_of_period(int64_t period) const;
  /// The weight that the optimal fit would leave to a wave of `frequency` cycles a sample, if the weights
  /// were even.
  double weight_left_at(double frequency) const;

 private:
  int64_t amplitude_count() const { return lengths_.empty() ? std::ssize(weights_) : std::ssize(lengths_); }
  int32_t stretches_in(int64_t amplitude) const { return lengths_.empty() ? 1 : lengths_[amplitude]; }
  /// Turns each amplitude's sum of weighted means into its fitted value.
  void solve(Batch<float> sums);

  const Stretches& stretches_;
  /// This is `Stretches::in_baselines`.
  std::span<const int32_t> lengths_;
  std::vector<float> weights_;
  double sigma_;
  BatchFilter& filter_;
  const SegmentPriors::Harmonics* prior_ = nullptr;  ///< It is null where the amplitudes are free.
  bool is_whole_ = true;
  double offset_count_ = 0, fitted_count_ = 0;
  double mean_weight_ = 0;  ///< The amplitudes have about this weight on average.
  std::shared_ptr<const FilterGains>
      gains_;                           ///< With a prior, these would make the fit if weights were even.
  std::vector<float> inverse_weights_;  ///< Without a prior, these make the fit.
  /// Each amplitude's weight less the mean. It is empty where the weights are even.
  std::vector<float> uneven_weights_;
  WideBatch baselines_;
};

}  // namespace ringscan
