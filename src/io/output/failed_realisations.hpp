#pragma once

#include <map>

#include "base/mpi/comm.hpp"
#include "io/text/summary.hpp"

namespace ringscan {

/// The realisations of a Monte Carlo whose noise fit or calibration has failed, each with the reason. They
/// enter no statistic, and are tried again only if the solver is allowed more iterations.
using FailedRealisations = std::map<int64_t, std::string>;

/// Returns the failures that a checkpoint's description or a summary lists.
FailedRealisations failures_in(const Summary& description);
/// Lists the failures in a description, in place of any that it had.
void describe(const FailedRealisations& failures, Summary& description);

/// Empties `of_group`, and returns the failures of all groups of ranks. `reports` must be true on exactly one
/// rank of each group. Every rank must call it.
FailedRealisations gather_failures(const Comm& comm, FailedRealisations& of_group, bool reports);

}  // namespace ringscan
