#pragma once

#include "parallel/comm.hpp"

namespace ringscan {

/// Starts and ends MPI. While it lives, an exception that nothing catches prints its message and aborts
/// every rank, before any collective destructor can wait for this one.
class MpiSession {
 public:
  MpiSession();
  MpiSession(const MpiSession&) = delete;
  MpiSession& operator=(const MpiSession&) = delete;
  ~MpiSession();

  static Comm world() { return Comm(MPI_COMM_WORLD); }
};

}  // namespace ringscan
