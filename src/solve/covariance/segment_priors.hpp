#pragma once

#include <map>
#include <memory>

#include "solve/covariance/batch_filter.hpp"
#include "solve/covariance/predicted_slopes.hpp"
#include "solve/covariance/weighed_segments.hpp"
#include "solve/priors/noise_prior.hpp"

namespace ringscan {

/// The priors that the map-maker has within each segment, as filters that like segments share. An amplitude
/// is a baseline, or under the optimal method a sample.
class SegmentPriors {
 public:
  /// `span_s` is the mission's span, and `slopes` must outlive this.
  SegmentPriors(const MapMakerOptions& options, double span_s, const PredictedSlopes& slopes)
      : optimal_(options.method == DestripeMethod::optimal),
        ties_offsets_(options.prior),
        span_s_(span_s),
        slopes_(slopes) {}

  bool is_optimal() const { return optimal_; }
  /// Whether a prior ties the segments' offsets to each other.
  bool ties_offsets() const { return ties_offsets_; }
  const PredictedSlopes& slopes() const { return slopes_; }

  /// The prior of a part of the segment's noise. Only the optimal method has one for the common mode.
  HarmonicPrior prior_of(const WeighedSegment& weighed, NoisePart part) const;

  struct Harmonics {
    int64_t length;  ///< This counts the amplitudes.
    int64_t period;  ///< It is the length, or twice that if the harmonics are cosines.
    /// The prior's precision at 0, 1, 2 and more cycles in the period, for samples of weight 1. The
    /// harmonics beyond its end are not fitted.
    std::vector<double> precisions;
  };
  /// The same prior, as harmonics of the segment's amplitudes. It lasts as long as this object.
  const Harmonics& harmonics_of(const WeighedSegment& weighed, NoisePart part);
  /// The filter that fits amplitudes of this even `weight`, if the prior is relative to the white level
  /// `sigma`.
  std::shared_ptr<const FilterGains> fit_gains(const Harmonics& prior, double weight, double sigma);
  BatchFilter& filter() { return filter_; }

 private:
  double samples_in_amplitude(const WeighedSegment& weighed) const;

  bool optimal_, ties_offsets_;
  double span_s_;
  const PredictedSlopes& slopes_;
  /// The key's second part is the number of samples in an amplitude.
  std::map<std::pair<HarmonicPrior, double>, Harmonics> known_;
  std::map<std::tuple<const Harmonics*, double, double>, std::shared_ptr<const FilterGains>> gains_;
  std::size_t bytes_of_gains_ = 0;
  BatchFilter filter_;
};

}  // namespace ringscan
