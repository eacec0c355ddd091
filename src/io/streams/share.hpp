#pragma once

#include <functional>

#include "io/stream_input.hpp"
#include "io/streams/summary.hpp"

// What the readers of rings and of continuous scans both do to a rank's share of the samples.
namespace ringscan::streams {

struct ShareSize {
  double samples = 0;
  double baselines = 0;
  double segments = 0;
};

/// Sizes the arrays that the grids and flags already in `streams` call for, if they fit.
void allocate_share(ObservedStreams& streams, ShareSize size, const SizeLimit& limit);

/// A file's velocity about the Sun, over that of light. Refuses one that no observer has.
Vec3 checked_orbit(Vec3 km_s, const std::string& place);

/// Names a sample's place in its file, from its position in the share.
using PlaceOf = std::function<std::string(int64_t)>;

/// For the samples in `range`: clears all that belongs to one whose pixel is -1, converts the values of the
/// others with `factor`, and refuses any of those that has no direction, weights or value.
void finish_samples(ObservedStreams& streams, Slab range, double factor, const PlaceOf& place_of);

}  // namespace ringscan::streams
