#pragma once

#include "solve/covariance/segment_fit.hpp"

namespace ringscan {

/// What the optimal method fits as the common mode of some segments, beside the noise of each.
class CommonFit {
 public:
  /// `leader` is one of the segments, and `sigma` the white level that the common spectrum is relative to.
  CommonFit(std::vector<SegmentFit*> fits, const WeighedSegment& leader, double sigma,
            SegmentFit::Kinds& kinds);

  /// Replaces the sum of the segments' weighted residuals, after their own fits, by the common mode. That has
  /// no mean.
  void fit(Bundles residuals);

 private:
  std::vector<SegmentFit*> fits_;
  BundleFilter* filter_;
  bool is_even_ = true;  ///< The filter alone is then the fit.
  std::vector<float>
      left_;  ///< The weight that the segments' own fits leave to each harmonic, if it is even.
  std::vector<float> gains_;
  Array<Bundle> work_;
};

}  // namespace ringscan
