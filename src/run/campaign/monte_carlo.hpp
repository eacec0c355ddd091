#pragma once

#include "io/output/checkpoint.hpp"
#include "run/campaign/job.hpp"
#include "run/planning/budget.hpp"

namespace ringscan {

inline constexpr const char* kCheckpoint = "checkpoint.h5";

/// The ranks' groups and each group's scan. A study passes it from one case to the next, which reuses it
/// if the two differ in their noise alone.
struct SharedScan {
  std::string key;
  std::optional<SplitComm> group;
  std::optional<Observation> observation;
  MapMakerOptions options;
  std::optional<MappedScan> scan;
  int batch = 1;
};

struct MonteCarloResult {
  Summary summary;
  Ensemble ensemble;
  bool waits = false;  ///< It is whole in the folder's replacement, and the older results still stand.
};

/// Checks that the job fits its ranks and their memory. Collective.
Budget settle_monte_carlo_budget(const Comm& world, const Settings& settings);

/// Runs, resumes or extends the Monte Carlo of the folder, and publishes it. After a stop signal it
/// checkpoints, and throws a `CollectiveError` that is `resumable`. If every realisation fails, it throws a
/// `FitFailure`. Collective.
MonteCarloResult run_monte_carlo(const Comm& world, Settings settings, const InputCopies& inputs,
                                 OutputFolder& folder, SharedScan& shared);

/// Puts a result that `waits` in the place of the older ones. Collective.
void publish_replacement(OutputFolder& folder);

}  // namespace ringscan
