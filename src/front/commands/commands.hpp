#pragma once

#include <string>
#include <vector>

#include "base/mpi/comm.hpp"
#include "run/campaign/study.hpp"
#include "run/settings/settings.hpp"

// The program's commands. Each is collective, prints its results on rank 0's standard output, and throws
// `CollectiveError` when it cannot finish.
namespace ringscan {

void run_command(const Comm& comm, const Settings& settings);
void simulate_command(const Comm& comm, const Settings& settings);
void destripe_command(const Comm& comm, const Settings& given);
void covariance_command(const Comm& comm, const Settings& given);
void mc_command(const Comm& comm, const Settings& settings);
void merge_command(const Comm& comm, const std::vector<std::string>& folders, const Settings& settings);
/// `ranks` is 0 for those of `comm`.
void plan_command(const Comm& comm, Settings settings, int ranks);

void study_command(const Comm& comm, std::vector<StudyCase> definitions);

}  // namespace ringscan
