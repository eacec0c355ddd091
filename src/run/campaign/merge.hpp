#pragma once

#include "io/output/checkpoint.hpp"
#include "run/campaign/publishing.hpp"

// All ranks must call each of these functions.
namespace ringscan {

/// This joins the checkpoints of several folders into one.
struct MergedRuns {
  Checkpoint checkpoint;
  std::map<int64_t, const std::string*> sources;  ///< It names the folder of each realisation.
  std::string settings;                           ///< Rank 0 has this text, with absolute paths.
  InputCopies inputs;
};

/// Refuses folders without a checkpoint, and an `output` among them.
void check_folders(const Comm& comm, const std::vector<std::string>& folders, const std::string& output);
/// Joins the runs of these folders, and refuses runs that differ in their physics, or overlap.
MergedRuns merge_runs(const Comm& comm, const std::vector<std::string>& folders);
/// Stages the checkpoint, mc.h5 and any maps of realisations, and gives the summary, with its gaps.
Summary stage_merged(const Comm& comm, OutputFolder& output, const MergedRuns& runs);

}  // namespace ringscan
