#include "front/cli/launcher.hpp"

#include <unistd.h>

#include <cstdlib>
#include <string>

#include "base/error.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

constexpr const char* kIndependentTasks = "RINGSCAN_INDEPENDENT_TASKS";

bool independent_tasks_wanted() {
  const std::string text(environment(kIndependentTasks));
  if (text.empty()) return false;
  const std::optional<bool> wanted = parse_boolean(text);
  if (!wanted) throw InputError("{} is {}, but it must be true or false", kIndependentTasks, shown(text));
  return *wanted;
}

// Tells whether the program was typed into `srun --pty bash`. It then runs once, however many tasks the step
// has.
bool typed_in_a_step() {
  return !environment("SLURM_PTY_PORT").empty() && environment("SLURM_TASK_PID") != std::to_string(getpid());
}

}  // namespace

std::string_view environment(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

void require_joined_tasks(int world_size) {
  if (independent_tasks_wanted()) return;
  // An mpirun's count is preferred to SLURM's, because the tasks of its step are only its daemons.
  // SLURM_NTASKS is of no use, since a batch script has it without having started any task.
  std::string_view count = environment("OMPI_COMM_WORLD_SIZE");
  if (count.empty() && !environment("MPI_LOCALNRANKS").empty()) {  // MPICH's mpiexec sets this.
    count = environment(environment("PMI_SIZE").empty() ? "MPI_LOCALNRANKS" : "PMI_SIZE");
  }
  const bool by_srun = count.empty();
  if (by_srun && !typed_in_a_step()) count = environment("SLURM_STEP_NUM_TASKS");
  if (parse_number(count).value_or(0) <= world_size) return;
  throw InputError(
      "{} started {} tasks, but MPI joined only {} here, so each would do the whole job. {}. If the tasks "
      "are meant to be separate jobs, set {}=true",
      by_srun ? "srun" : "mpirun", count, world_size,
      by_srun ? "Give srun the --mpi type that suits this MPI, such as --mpi=pmix or --mpi=pmi2 (srun "
                "--mpi=list names them; srun_mpi in jobs/site.sh sets it), or use mpirun"
              : "Use the mpirun of the MPI that ringscan was built with",
      kIndependentTasks);
}

}  // namespace ringscan
