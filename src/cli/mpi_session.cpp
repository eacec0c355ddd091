#include "cli/mpi_session.hpp"

#include <csignal>
#include <cstdio>
#include <cstdlib>

#include "cli/open_mpi_start.hpp"
#include "core/log.hpp"

namespace ringscan {
namespace {

[[noreturn]] void abort_job() {
  ExitStatus status = ExitStatus::failure;
  std::string message = "an internal fault";
  try {
    if (std::current_exception()) throw;
  } catch (const std::exception& error) {
    status = exit_status_of(error);
    message = message_of(error);
  }
  std::fprintf(stderr, "ringscan: error: %s\n", printable(message).c_str());
  if (MpiSession::world().size() > 1) MPI_Abort(MPI_COMM_WORLD, static_cast<int>(status));
  std::_Exit(static_cast<int>(status));
}

}  // namespace

MpiSession::MpiSession() {
  shorten_open_mpi_start();
  MPI_Init(nullptr, nullptr);
  std::set_terminate(abort_job);
}

MpiSession::~MpiSession() {
  // A launcher ends the other ranks once one has left with an error, and their signal would hide its status.
  std::signal(SIGTERM, SIG_IGN);
  MPI_Finalize();
}

}  // namespace ringscan
