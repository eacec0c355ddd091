#pragma once

#include "base/mpi/comm.hpp"
#include "model/timeline/sample_source.hpp"

namespace ringscan {

/// The placements of all of a rank's segments, one after the other. A rank holds fewer than 2^31 samples.
struct Samples : Timeline {
  Array<int32_t> pixel{}, crossing_pixel{};
  Array<float> q{}, u{};
  std::vector<double> segment_sigma{};
  Array<double> sigma{};  ///< Of each sample; empty where every segment on all ranks has one E.
};

/// Collective.
Samples collect_samples(const Comm& comm, SampleSource& source);

}  // namespace ringscan
