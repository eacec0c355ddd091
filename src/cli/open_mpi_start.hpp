#pragma once

namespace ringscan {

/// Open MPI spends most of its start-up probing for networks and, without a launcher, starting a daemon. A
/// job on one node needs neither, so this turns them off through the environment, unless the user or the site
/// has made a choice that bears on them. Call it before `MPI_Init`. Other MPIs are left alone.
void shorten_open_mpi_start();

}  // namespace ringscan
