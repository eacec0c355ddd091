#pragma once

#include <string>
#include <vector>

#include "io/settings.hpp"
#include "mapping/samples.hpp"
#include "parallel/comm.hpp"

namespace ringscan {

/// One rank's share of the streams in `input.streams`. Values are in kelvin, and zero where flagged.
struct ObservedStreams {
  Samples samples;
  Array<double> total;
  /// W and G, where every file has them. The two flags are the same on all ranks.
  bool simulated = false;
  Array<float> white;
  Array<float> sky;
  bool sigma_known = false;  ///< If not, every E is 1.
  std::vector<std::string> detector_names;

  /// Ring files follow each other in time. A rank holds a slab of their rings, with segments in the order
  /// (ring, detector). Continuous scans have no rings.
  int64_t ring_count = 0;
  int64_t samples_per_ring = 0;
  Slab rings;
};

/// Reads any of the layouts in docs/input.md and cuts it into baselines as the settings say; under
/// `optimal` with no length given, each segment is one baseline. Segments and
/// baselines do not depend on the number of ranks. Updates `settings` with what the files decide, such as
/// the grid of their pixels. Collective; throws `CollectiveError`.
ObservedStreams read_streams(const Comm& comm, Settings& settings);

/// The size of the input, and the first part of it, from which the sizes of the rest can be told.
struct StreamsProbe {
  int64_t files = 0;
  int64_t samples = 0;
  ObservedStreams part;
};

/// Checks the files as `read_streams` would on `ranks`, but reads little. The same on all ranks; collective.
StreamsProbe probe_streams(const Comm& comm, Settings& settings, int ranks);

}  // namespace ringscan
