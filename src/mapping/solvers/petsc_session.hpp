#pragma once

#include <string>
#include <vector>

#include "core/error.hpp"

namespace ringscan {

/// Blames PETSc's options for `failure`, naming each place that they come from.
InputError petsc_options_error(const Failure& failure);

/// Whether the user's options speak to PETSc's solver.
bool has_solver_options();

/// Starts PETSc on all ranks with the user's options, and ends it. PETSc handles no signals and prints no
/// errors, and BLAS keeps to one thread unless OPENBLAS_NUM_THREADS asks for more. It announces the options,
/// from wherever they come, and at the end warns of those that nothing used. Collective.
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
