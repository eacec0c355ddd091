#pragma once

#include "base/mpi/comm.hpp"
#include "front/cli/arguments.hpp"

namespace ringscan {

/// Resolves the settings and runs the command. All ranks must call it, and all throw the same
/// `CollectiveError`.
void dispatch(const Comm& comm, const Arguments& arguments);

}  // namespace ringscan
