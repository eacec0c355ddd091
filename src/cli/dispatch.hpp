#pragma once

#include "cli/arguments.hpp"
#include "parallel/comm.hpp"

namespace ringscan {

/// Resolves the settings and runs the command. Collective; throws `CollectiveError`.
void dispatch(const Comm& comm, const Arguments& arguments);

}  // namespace ringscan
