#pragma once

#include "io/output/checkpoint.hpp"
#include "run/campaign/job.hpp"

// All of it is collective.
namespace ringscan {

/// The checkpoints of several folders, as one.
struct MergedRuns {
  Checkpoint checkpoint;
  std::map<int64_t, const std::string*> sources;  ///< The folder of each realisation.
  std::string settings;                           ///< With absolute paths; on rank 0.
  InputCopies inputs;
};

/// Refuses folders without a checkpoint, and an `output` among them.
void check_folders(const Comm& comm, const std::vector<std::string>& folders, const std::string& output);
/// Refuses runs that differ in their physics, or overlap.
MergedRuns merge_runs(const Comm& comm, const std::vector<std::string>& folders);
/// Stages the checkpoint, mc.h5 and any maps of realisations, and gives the summary, with its gaps.
Summary stage_merged(const Comm& comm, OutputFolder& output, const MergedRuns& runs);

}  // namespace ringscan
