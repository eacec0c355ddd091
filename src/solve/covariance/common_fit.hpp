#pragma once

#include "solve/covariance/segment_fit.hpp"

namespace ringscan {

/// What the optimal method fits as the common mode of some segments, beside the noise of each.
class CommonFit {
 public:
  /// `prior` is that of the common mode, whose spectrum is relative to the white level `sigma`.
  CommonFit(std::vector<SegmentFit*> fits, const SegmentPriors::Harmonics& prior, double sigma,
            BatchFilter& filter);

  /// Replaces the sum of the segments' weighted residuals, after their own fits, by the common mode without
  /// its mean.
  void fit(Batch<float> residuals);

 private:
  std::vector<SegmentFit*> fits_;
  BatchFilter& filter_;
  /// Whether the segments' own fits are all filters of this period, so that this fit is one too.
  bool is_filter_ = true;
  /// The weight that the segments' own fits would leave to each harmonic, if their weights were even.
  FilterGains weights_left_;
  FilterGains gains_;
  WideBatch work_;
};

}  // namespace ringscan
