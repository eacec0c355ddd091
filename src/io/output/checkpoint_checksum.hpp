#pragma once

#include "io/output/checkpoint.hpp"

namespace ringscan {

/// Returns a checksum of everything that a resumed or merged Monte Carlo takes from a checkpoint. It does not
/// depend on the ranks or on how HDF5 lays the values out. Every rank must call it.
int64_t checksum_of(const Comm& comm, const Checkpoint& checkpoint);

}  // namespace ringscan
