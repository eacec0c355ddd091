#pragma once

#include <map>

#include "solve/covariance/bundle.hpp"
#include "solve/covariance/predicted_slopes.hpp"
#include "solve/covariance/weighed_segments.hpp"
#include "solve/priors/noise_prior.hpp"

namespace ringscan {

/// What the map-maker fits to one segment, if the sky is known and the segment's offset is free.
class SegmentFit {
 public:
  /// The priors and transforms that segments share.
  struct Kinds {
    Kinds(const MapMakerOptions& options, double mission_s, const PredictedSlopes& predicted)
        : optimal(options.method == DestripeMethod::optimal),
          prior(options.prior),
          span_s(mission_s),
          slopes(predicted) {}

    struct Kind {
      BundleFilter filter;
      std::vector<double>
          precisions;  ///< For white noise of weight 1, by the filter's cycles; it ends early.
    };
    /// For the segment's own noise, or under the optimal method for its common mode.
    Kind& of(const WeighedSegment& weighed, NoisePart part);
    HarmonicPrior prior_of(const WeighedSegment& weighed, NoisePart part) const;

    bool optimal, prior;
    double span_s;
    const PredictedSlopes& slopes;
    std::map<std::pair<HarmonicPrior, double>, Kind> known;
  };

  SegmentFit(const WeighedSegment& weighed, Kinds& kinds);

  /// Each sample's weight in the fit.
  std::span<const float> weights() const { return weights_; }
  /// Whether every sample with a weight has an offset.
  bool is_whole() const { return is_whole_; }
  /// How many of the offsets that sum to zero it has.
  double offsets() const { return offsets_; }

  /// Replaces weighted samples by what is fitted to them, and gives the mean of that.
  Bundle fit(Bundles series);
  /// Adds to `sum` the weighted samples less their weighted fit. It uses up `series`.
  void add_residual(Bundles series, Bundles sum);

  /// The mean that `fit` gives.
  struct Mean {
    std::vector<float> shares;  ///< It is the sum of the samples times these.
    double weight = 0;          ///< Its inverse variance, as the map-maker takes it to be.
  };
  Mean mean();

  /// The time of each sample's amplitude since their mean, in seconds.
  std::vector<float> times(double sample_time_s) const;

  /// Whether the fit multiplies the harmonics of this period by gains, and does no more.
  bool is_filter_of_period(int64_t period) const;
  /// The weight that the optimal fit would leave to a wave of so many cycles a sample, if weights were even.
  double weight_left_at(double frequency) const;

 private:
  /// Turns the sums of the amplitudes into their values.
  void solve(Bundles sums);

  std::span<const int32_t> lengths_;  ///< Of the baselines; empty where each sample has an amplitude.
  double sigma_;
  Kinds::Kind* kind_ = nullptr;  ///< Null without a prior.
  bool is_whole_ = true;
  double offsets_ = 0, fitted_ = 0;
  double mean_sum_ = 0;  ///< The mean weight of an amplitude.
  std::vector<float> weights_;
  std::vector<float> gains_;   ///< With a prior, of the harmonics for even weights; else of each amplitude.
  std::vector<float> uneven_;  ///< The amplitudes' weights less their mean; empty if that is nothing.
  Array<Bundle> sums_;
};

}  // namespace ringscan
