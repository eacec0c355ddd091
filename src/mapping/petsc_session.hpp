#pragma once

#include <string>
#include <vector>

namespace ringscan {

/// Starts PETSc on all ranks with the user's options, and ends it. PETSc handles no signals and prints no
/// errors, and BLAS keeps to one thread unless OPENBLAS_NUM_THREADS asks for more. Collective.
class PetscSession {
 public:
  explicit PetscSession(const std::vector<std::string>& options);
  PetscSession(const PetscSession&) = delete;
  PetscSession& operator=(const PetscSession&) = delete;
  ~PetscSession();

 private:
  // PETSc keeps pointers to its arguments.
  std::vector<std::string> words_;
  std::vector<char*> arguments_;
};

}  // namespace ringscan
