#pragma once

#include <string_view>

#include "base/mpi/comm.hpp"

namespace ringscan {

/// The memory that one rank may take.
struct MemoryLimit {
  double bytes = 0;
  bool set_by_user = false;
  /// "ulimit -v" or "ulimit -d", where that is what binds. These count memory that is mapped but never used.
  std::string_view process_limit{};
};

/// `chosen_mb` unless it is 0. Else the least, over the ranks, of a rank's share of its node's memory; a
/// control group's limit and a SLURM allocation count where they are lower than the hardware. So do
/// the limits of each process, less what it has mapped and does not use. Collective.
MemoryLimit find_memory_limit(const Comm& comm, double chosen_mb);

}  // namespace ringscan
