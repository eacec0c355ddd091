#pragma once

#include "base/mpi/comm.hpp"

namespace ringscan {

/// Solves linear recurrences that run through the ranks, upward if `direction` is 1 and downward if it is -1.
/// Each value x enters the first rank as zero, and leaves a rank as `factors` * x + `terms`, element by
/// element. On return `terms` holds the values that enter this rank, and `factors` is overwritten. Every rank
/// must call it, and it takes about log2(ranks) messages.
void carry_through_ranks(const Comm& comm, int direction, std::span<double> factors, std::span<double> terms);

}  // namespace ringscan
