#pragma once

#include "mapping/map_maker.hpp"
#include "ringscan/destriper.hpp"

// From the installed API's types to the map-maker's. All are collective, and throw `CollectiveError`.
namespace ringscan {

MapMakerOptions checked_options(const Comm& comm, const DestriperOptions& options);

/// A copy of the scan, with harmless weights where it is flagged.
Samples checked_samples(const Comm& comm, const MapGrid& grid, const Scan& scan);

void check_values(const Comm& comm, std::span<const double> values, const std::vector<bool>& flagged);

}  // namespace ringscan
