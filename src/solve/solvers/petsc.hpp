#pragma once

#include <petscksp.h>

#include <utility>

#include "base/mpi/comm.hpp"

namespace ringscan {

/// Throws `Failure` with PETSc's own words unless `code` is zero.
void check_petsc(PetscErrorCode code);

/// Owns one PETSc object. All ranks that share the object must destroy their handles together.
template <class Raw, PetscErrorCode (*Destroy)(Raw*)>
class PetscHandle {
 public:
  PetscHandle() = default;
  PetscHandle(PetscHandle&& other) noexcept : raw_(std::exchange(other.raw_, nullptr)) {}
  PetscHandle& operator=(PetscHandle&& other) noexcept {
    std::swap(raw_, other.raw_);
    return *this;
  }
  ~PetscHandle() { Destroy(&raw_); }

  Raw raw() const { return raw_; }
  /// Returns the address that the PETSc call which creates the object writes to.
  Raw* out() { return &raw_; }

 private:
  Raw raw_ = nullptr;
};

using PetscVector = PetscHandle<Vec, VecDestroy>;
using PetscMatrix = PetscHandle<Mat, MatDestroy>;
using PetscNullSpace = PetscHandle<MatNullSpace, MatNullSpaceDestroy>;
using PetscKrylov = PetscHandle<KSP, KSPDestroy>;

}  // namespace ringscan
