#pragma once

#include "base/mpi/comm.hpp"
#include "model/timeline/sample_source.hpp"

namespace ringscan {

/// The placements of all of a rank's segments, one after the other. A rank holds fewer than 2^31 samples.
struct Samples : Timeline {
  Array<int32_t> pixel{}, crossing_pixel{};
  Array<float> q{}, u{};
  /// The white noise E of each segment.
  std::vector<double> segment_sigma{};
  /// The white noise E of each sample. It is empty if no segment on any rank has more than one E.
  Array<double> sigma{};
};

/// Places all of the source's segments, and joins their placements. All ranks call it together.
Samples collect_samples(const Comm& comm, SampleSource& source);

}  // namespace ringscan
