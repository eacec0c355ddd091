#pragma once

#include <string_view>
#include <vector>

#include "io/streams/summary.hpp"

// Settles what the user's keys and the files each have a say in. No MPI; throws `InputError`.
namespace ringscan::streams {

struct Conventions {
  MapGrids grids;
  int crossing_level = 0;  ///< 0: the map's.
  TemperatureScale units = TemperatureScale::cmb;
  double frequency_ghz = 0;  ///< 0: unknown, or the detectors have several.
  /// What `destripe.subtract` comes to. It stays `automatic` only where the files differ.
  Subtracted subtracted = Subtracted::none;
};

/// Also marks the detectors that are not selected as not usable, and puts into each summary the factors that
/// convert its values.
Conventions settle_conventions(std::vector<FileSummary>& files, const StreamsRequest& request);

}  // namespace ringscan::streams
