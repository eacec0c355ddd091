#pragma once

#include <string_view>

namespace ringscan {

/// Returns the value of an environment variable, or "" if it is not set.
std::string_view environment(const char* name);

/// Throws `InputError` if the launcher started more tasks than MPI has joined: each would do the whole job.
void require_joined_tasks(int world_size);

/// Open MPI spends most of its start-up probing for networks and, without a launcher, starting a daemon. A
/// job on one node needs neither, so this turns them off through the environment, unless the user has chosen
/// otherwise there or keeps a file of Open MPI's parameters. Call it before MPI starts. Other MPIs ignore
/// these variables.
void shorten_open_mpi_start();

}  // namespace ringscan
