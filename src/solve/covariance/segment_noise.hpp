#pragma once

#include <map>

#include "model/timeline/timeline.hpp"
#include "solve/covariance/stretch_noise.hpp"

namespace ringscan {

/// The covariance of correlated noise within a segment, less the variance of the segment's mean, in units of
/// the white noise's variance. It includes the drift across a ring of averaged spins.
class SegmentNoise {
 public:
  /// Returns it for a segment of `length` samples, on a grid of this `step`. The noise repeats after `period`
  /// durations of the segment. The kernel is valid until the next call.
  const NoiseKernel& kernel_of(const NoiseSpectrum& spectrum, const Segment& segment, double period,
                               int64_t length, int step);

 private:
  /// The kernels are listed by the spectrum, the sample time, the spins, the period, the length and the step.
  using Key = std::tuple<NoiseSpectrum, double, int32_t, double, int64_t, int>;
  std::map<Key, NoiseKernel> kernels_;
  std::vector<Key> arrivals_;  ///< These are the keys in the order in which they came.
  std::size_t bytes_ = 0;
};

}  // namespace ringscan
