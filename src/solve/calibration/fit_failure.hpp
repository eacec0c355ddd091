#pragma once

#include "base/mpi/comm.hpp"

namespace ringscan {

/// A fit of gains, templates or noise that one set of streams defeats. Another draw of the same job may
/// succeed, so a Monte Carlo records it and goes on.
class FitFailure : public CollectiveError {
 public:
  using CollectiveError::CollectiveError;
};

/// Runs collective `work`, and turns its failure into a `FitFailure`. The work must be arithmetic that
/// touches no file, so that only the streams can be at fault.
template <class Work>
void as_part_of_fit(Work work) {
  try {
    work();
  } catch (const CollectiveError& error) {
    if (error.status() != ExitStatus::failure) throw;
    throw FitFailure(error.status(), error.what());
  }
}

}  // namespace ringscan
