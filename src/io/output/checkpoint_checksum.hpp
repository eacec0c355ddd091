#pragma once

#include "io/output/checkpoint.hpp"

namespace ringscan {

/// A checksum of everything in a checkpoint that a resumed or merged Monte Carlo takes from it. It does not
/// depend on the ranks or on how HDF5 lays the values out. Collective.
int64_t checksum_of(const Comm& comm, const Checkpoint& checkpoint);

}  // namespace ringscan
