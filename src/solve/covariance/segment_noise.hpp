#pragma once

#include <map>

#include "model/timeline/timeline.hpp"
#include "solve/covariance/batch_filter.hpp"

namespace ringscan {

/// The covariance of correlated noise within a segment, less the variance of the segment's mean, in units of
/// the white noise's variance. It includes the drift across a ring of averaged spins.
class SegmentNoise {
 public:
  /// Multiplies the series by that covariance. The noise repeats after `period` durations of the segment.
  void apply(const NoiseSpectrum& spectrum, const Segment& segment, double period, Batch<float> series);
  /// Drops what it keeps of earlier segments, once that has grown large.
  void tidy();

 private:
  /// The filters are listed by half of their period.
  std::map<int64_t, BatchFilter> filters_;
  /// The gains are listed by the spectrum, the sample time, the spins, the period and the length.
  std::map<std::tuple<NoiseSpectrum, double, int32_t, double, int64_t>, std::vector<float>> gains_;
};

}  // namespace ringscan
