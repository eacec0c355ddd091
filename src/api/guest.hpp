#pragma once

#include "mapping/solvers/petsc.hpp"

// How the library lives in a program that owns MPI, and perhaps PETSc.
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

/// Keeps PETSc running. Unless the caller has started it, the first lease starts it and the last one ends it,
/// for this process alone, so that ranks outside the communicator take no part.
class PetscLease {
 public:
  PetscLease();
  PetscLease(const PetscLease&) = delete;
  PetscLease& operator=(const PetscLease&) = delete;
  ~PetscLease();

 private:
  bool counted_;
};

/// While it lives, the caller's PETSc options and error handler do not apply: their -ksp_type is not ours.
class PetscPrivacy {
 public:
  PetscPrivacy();
  PetscPrivacy(const PetscPrivacy&) = delete;
  PetscPrivacy& operator=(const PetscPrivacy&) = delete;
  ~PetscPrivacy();

 private:
  PetscHandle<PetscOptions, PetscOptionsDestroy> no_options_;
};

}  // namespace ringscan
