#pragma once

#include <map>

#include "base/mpi/comm.hpp"
#include "io/text/summary.hpp"

namespace ringscan {

/// The realisations of a Monte Carlo whose noise fit or calibration has failed, with the reason of each. They
/// are in no statistic, and are tried again only if the solver is allowed more iterations.
using Failures = std::map<int64_t, std::string>;

/// Those that a checkpoint's description or a summary lists.
Failures failures_in(const Summary& description);
/// Lists them, in place of any others.
void describe(const Failures& failures, Summary& description);

/// Takes away what the groups of ranks have found, and gives all of it to every rank. One rank of each group
/// `reports`. Collective.
Failures gather_failures(const Comm& comm, Failures& of_group, bool reports);

}  // namespace ringscan
