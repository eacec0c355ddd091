#pragma once

#include "base/mpi/node_memory.hpp"
#include "run/planning/memory_model.hpp"

namespace ringscan {

/// How a job will run on some number of ranks.
struct Budget {
  SolverOptions solver;  ///< Never `automatic`.
  int batch = 1;         ///< Realisations solved together.
  double bytes_per_rank = 0;
  double scratch_bytes = 0;  ///< On disk, over all ranks.
};

/// The settings' solver, or for `auto` the fastest that fits.
Budget choose_budget(const MemoryModel& model, int ranks, MemoryLimit limit);

/// Words for a job that passes the limit.
std::string shortfall(int ranks, MemoryLimit limit, const Budget& budget);

/// Throws `InputError` if the job passes the limit or a 32-bit count, saying what would fit.
void require_fit(const MemoryModel& model, int ranks, MemoryLimit limit, const Budget& budget);

/// Finds the limit and does both, for a job that runs on `ranks` of the ranks of `comm`. Collective.
Budget settle_budget(const Comm& comm, const Settings& settings, Command command, int ranks);

/// The same for `destripe`, from the first part of its files. Collective.
SolverOptions settle_solver_for_files(const Comm& comm, const Settings& settings,
                                      const StreamsRequest& request, const StreamsSurvey& survey);

}  // namespace ringscan
