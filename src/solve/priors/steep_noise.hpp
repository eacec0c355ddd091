#pragma once

#include <vector>

#include "base/mpi/comm.hpp"
#include "model/timeline/timeline.hpp"
#include "solve/priors/mean_spectrum.hpp"

// Noise that is steeper than a random walk is ruled by its slowest frequencies, which show as a trend on
// every time scale. A prior that knows only the power at each frequency would hold that trend far too
// tightly.
namespace ringscan {

/// Whether the power of the 1/f part rises faster than a random walk's towards low frequencies.
bool is_steep(const NoiseSpectrum& noise);

/// What decides how large a trend a segment can have.
struct SlowReach {
  int32_t spins = 1;            ///< So many spins are averaged into the ring.
  double lowest_hz = INFINITY;  ///< The noise has no slower frequency. The default leaves no trend.
  /// Whether `Trends` predicts the trend, which leaves only what changes from segment to segment.
  bool is_predicted = false;

  auto operator<=>(const SlowReach&) const = default;
};

/// The time from the first sample of any rank to the last. All ranks must call it.
double mission_span_s(const Comm& comm, const Timeline& timeline);
/// The reach in a segment that lasts `duration_s` with all its spins, in a mission that spans `span_s`.
SlowReach reach_of(const Segment& segment, double duration_s, double span_s);

/// The power, relative to the white noise's, that slower frequencies add to each of a segment's first `count`
/// cosines. One pass over the segment takes `once_s`. It is zero up to slope 2.
std::vector<double> leaked_powers(const NoiseSpectrum& noise, double once_s, SlowReach reach, int64_t count);

/// Replaces each part that is steeper than a random walk by the walk that changes as much over the time in
/// which a prior acts: one step, or half a period of the knee. The noise has no frequency below `lowest_hz`.
MeanSpectrum at_most_a_walk(MeanSpectrum spectrum, double lowest_hz);

}  // namespace ringscan
