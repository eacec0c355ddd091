#pragma once

#include <string>
#include <vector>

#include "base/mpi/comm.hpp"
#include "run/campaign/study.hpp"
#include "run/settings/settings.hpp"

// These are the program's commands. All ranks call each, and it prints its results on rank 0's standard
// output, and throws `CollectiveError` when it cannot finish.
namespace ringscan {

void run_command(const Comm& comm, const Settings& settings);
void simulate_command(const Comm& comm, const Settings& settings);
void destripe_command(const Comm& comm, const Settings& given);
void covariance_command(const Comm& comm, const Settings& given);
void mc_command(const Comm& comm, const Settings& settings);
void merge_command(const Comm& comm, const std::vector<std::string>& folders, const Settings& settings);
/// Plans for so many `ranks`, or for those of `comm` if that is 0.
void plan_command(const Comm& comm, Settings settings, int ranks);

void study_command(const Comm& comm, std::vector<StudyCase> definitions);

}  // namespace ringscan
