#pragma once

#include "parallel/comm.hpp"

namespace ringscan {

/// The least, over the ranks, of a rank's share of its node's memory, in bytes. A control group's limit
/// and a SLURM allocation count where they are lower than the hardware. Collective.
double memory_for_each_rank(const Comm& comm);

}  // namespace ringscan
