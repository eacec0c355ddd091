#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/error.hpp"
#include "solve/solvers/petsc.hpp"

namespace ringscan {

/// Returns an error that blames PETSc's options for `failure`, and names each place that they come from.
InputError petsc_options_error(const Failure& failure);

/// Whether a `PetscSession` lives. If not, ringscan is a library in somebody else's process.
bool has_petsc_session();

/// Whether the session has any option that starts with -ksp_ or -pc_, which only PETSc's own solver can
/// honour.
bool has_solver_options();

/// Starts PETSc with the user's options, and ends it when destroyed. PETSc handles no signals and prints no
/// errors, and BLAS keeps to one thread unless OPENBLAS_NUM_THREADS asks for more. The session announces the
/// options, from wherever they come, and at the end warns of those that nothing used. All ranks construct and
/// destroy it together.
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

/// Lets the library use PETSc for the time of one solve, and then leaves it as it was, so that the caller may
/// start or end PETSc at any other time. If PETSc is not running, it is started for this process alone, which
/// takes some 50 microseconds. The caller's options and error handler do not apply meanwhile.
class PetscVisit {
 public:
  PetscVisit();
  PetscVisit(const PetscVisit&) = delete;
  PetscVisit& operator=(const PetscVisit&) = delete;
  ~PetscVisit();

 private:
  /// Runs PETSc on MPI_COMM_SELF, and restores the globals that this changes.
  struct PrivateRun {
    PrivateRun();
    PrivateRun(const PrivateRun&) = delete;
    PrivateRun& operator=(const PrivateRun&) = delete;
    ~PrivateRun();

    MPI_Comm world = PETSC_COMM_WORLD;
    PetscBool was_ended = PetscFinalizeCalled;
    MPI_Errhandler self_handler = MPI_ERRHANDLER_NULL;
  };

  std::optional<PrivateRun> run_;
  PetscHandle<PetscOptions, PetscOptionsDestroy> no_options_;
};

}  // namespace ringscan
