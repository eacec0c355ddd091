#pragma once

#include <map>

#include "covariance/bundle.hpp"
#include "timeline/timeline.hpp"

namespace ringscan {

/// The covariance of correlated noise at each lag within a segment, less the variance of the segment's mean,
/// in units of the white noise's. It includes the drift across a ring of averaged spins.
std::vector<double> segment_autocovariance(const NoiseSpectrum& spectrum, const Segment& segment,
                                           int64_t length);

/// Multiplies by that covariance.
class SegmentNoise {
 public:
  void apply(const NoiseSpectrum& spectrum, const Segment& segment, Bundles series);

 private:
  std::map<std::size_t, BundleFilter> filters_;
  std::map<std::tuple<NoiseSpectrum, double, int32_t, int32_t, std::size_t>, std::vector<float>> gains_;
};

}  // namespace ringscan
