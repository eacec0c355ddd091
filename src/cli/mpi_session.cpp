#include "cli/mpi_session.hpp"

#include <cstdio>
#include <cstdlib>
#include <string_view>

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
  std::fprintf(stderr, "ringscan: error: %s\n", message.c_str());
  if (MpiSession::world().size() > 1) MPI_Abort(MPI_COMM_WORLD, static_cast<int>(status));
  std::_Exit(static_cast<int>(status));
}

std::string_view environment(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

// Open MPI spends most of its start-up probing for networks and, without a launcher, starting a daemon.
// A job on one node needs neither. The user's own choices in the environment stand.
void skip_needless_start_up() {
  const bool launched = !environment("PMIX_RANK").empty() || !environment("PMI_RANK").empty() ||
                        !environment("OMPI_COMM_WORLD_SIZE").empty() || !environment("SLURM_STEP_ID").empty();
  const bool one_node = !environment("OMPI_COMM_WORLD_SIZE").empty() &&
                        environment("OMPI_COMM_WORLD_SIZE") == environment("OMPI_COMM_WORLD_LOCAL_SIZE");
  if (!launched) setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
  if (!launched || one_node) setenv("OMPI_MCA_pml", "ob1", 0);
}

}  // namespace

MpiSession::MpiSession() {
  skip_needless_start_up();
  MPI_Init(nullptr, nullptr);
  std::set_terminate(abort_job);
}

MpiSession::~MpiSession() {
  MPI_Finalize();
}

}  // namespace ringscan
