#pragma once

#include "front/library/guest.hpp"
#include "ringscan/results.hpp"

namespace ringscan {

/// The caller's ranks, for as long as an object of the library lives.
class Host {
 public:
  /// Collective.
  explicit Host(MPI_Comm original);

  Comm comm() const { return duplicate_->view(); }
  /// Runs collective work as a call of the library: with its warnings, progress, interrupts and errors.
  void call(const std::function<void()>& work);
  /// The same for work that needs no other rank.
  static void call_alone(const std::function<void()>& work);

  /// A variable of main outlives MPI_Finalize. Its handles can then no longer be freed, nor need they be.
  static bool is_gone() { return !mpi_is_running(); }

 private:
  std::optional<DuplicateComm> duplicate_;
};

}  // namespace ringscan
