#pragma once

#include "base/mpi/comm.hpp"

namespace ringscan {

/// A fit of gains, templates or noise that one set of streams defeats. Another draw of the same job may
/// succeed, so a Monte Carlo records it and goes on.
class FitFailure : public CollectiveError {
 public:
  using CollectiveError::CollectiveError;
};

/// Runs collective arithmetic that touches no file, so that its failure is due to the streams.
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
