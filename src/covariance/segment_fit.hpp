#pragma once

#include <map>

#include "covariance/bundle.hpp"
#include "covariance/weighed_segments.hpp"

namespace ringscan {

/// What the map-maker fits to one segment, if the sky is known and the segment's offset is free.
class SegmentFit {
 public:
  /// The priors and transforms that segments share.
  struct Kinds {
    explicit Kinds(const MapMakerOptions& options)
        : optimal(options.method == DestripeMethod::optimal), prior(options.prior) {}

    struct Kind {
      BundleFilter filter;
      std::vector<double>
          precisions;  ///< For white noise of weight 1, by the filter's cycles; it ends early.
    };
    Kind& of(const WeighedSegment& weighed);

    bool optimal, prior;
    std::map<std::tuple<NoiseSpectrum, NoiseSpectrum, double, std::size_t, std::size_t, bool>, Kind> known;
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
  /// The inverse variance of that mean.
  double mean_weight();

 private:
  /// Turns the sums of the amplitudes into their values.
  void solve(Bundles sums);

  std::span<const int32_t> lengths_;  ///< Of the baselines; empty where each sample has an amplitude.
  Kinds::Kind* kind_ = nullptr;       ///< Null without a prior.
  bool is_whole_ = true;
  double offsets_ = 0, fitted_ = 0;
  std::vector<float> weights_;
  std::vector<float> gains_;   ///< With a prior, of the harmonics for even weights; else of each amplitude.
  std::vector<float> uneven_;  ///< The amplitudes' weights less their mean; empty if that is nothing.
  Array<Bundle> sums_;
};

}  // namespace ringscan
