#pragma once

#include <map>

#include "model/timeline/timeline.hpp"
#include "solve/covariance/bundle.hpp"

namespace ringscan {

/// Multiplies by the covariance of correlated noise within a segment, less the variance of the segment's
/// mean, in units of the white noise's. It includes the drift across a ring of averaged spins.
class SegmentNoise {
 public:
  /// The noise has this `period`, in durations of the segment.
  void apply(const NoiseSpectrum& spectrum, const Segment& segment, double period, Bundles series);
  /// Drops what it keeps of earlier segments, once that has grown large.
  void tidy();

 private:
  std::map<std::size_t, BundleFilter> filters_;
  std::map<std::tuple<NoiseSpectrum, double, int32_t, double, std::size_t>, std::vector<float>> gains_;
};

}  // namespace ringscan
