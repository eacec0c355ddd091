#pragma once

#include "base/mpi/comm.hpp"

namespace ringscan {

/// Passes values x through the ranks, upward if `direction` is 1 and downward if it is -1. They start at
/// zero, and each rank turns them into factors x + terms. On return `terms` is what reaches this rank, and
/// `factors` is spent. It takes log2(ranks) messages. Collective.
void carry_through_ranks(const Comm& comm, int direction, std::span<double> factors, std::span<double> terms);

}  // namespace ringscan
