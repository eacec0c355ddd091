#pragma once

#include "base/mpi/comm.hpp"

// How the library lives in a program that owns MPI.
namespace ringscan {

bool mpi_is_running();

/// A duplicate of the caller's communicator, so that their messages and ours never meet. Collective.
class DuplicateComm {
 public:
  explicit DuplicateComm(MPI_Comm original);
  DuplicateComm(const DuplicateComm&) = delete;
  DuplicateComm& operator=(const DuplicateComm&) = delete;
  ~DuplicateComm() { MPI_Comm_free(&raw_); }

  Comm view() const { return Comm(raw_); }

 private:
  MPI_Comm raw_ = MPI_COMM_NULL;
};

/// While it lives, BLAS keeps to one thread, unless OPENBLAS_NUM_THREADS asks for more.
class OneBlasThread {
 public:
  OneBlasThread();
  OneBlasThread(const OneBlasThread&) = delete;
  OneBlasThread& operator=(const OneBlasThread&) = delete;
  ~OneBlasThread();

 private:
  int callers_threads_;
};

}  // namespace ringscan
