#include "solve/solvers/petsc.hpp"
#include <limits>
#include "solve/solvers/solver.hpp"

namespace ringscan {
namespace {

// Returns PETSc's message for an error code. `Detail` is char*, or const char* from PETSc 3.25 on.
template <class Code, class Detail>
std::string petsc_message(PetscErrorCode (*describe)(Code, const char**, Detail*), PetscErrorCode code) {
  const char* kind = nullptr;
  Detail detail = nullptr;
  describe(code, &kind, &detail);
  if (detail != nullptr && *detail != '\0') return detail;
  return kind != nullptr ? kind : "unknown error";
}

}  // namespace

void check_petsc(PetscErrorCode code) {
  if (code != 0) throw Failure("PETSc: {}", petsc_message(PetscErrorMessage, code));
}

int64_t most_unknowns() {
  return std::numeric_limits<PetscInt>::max();
}

}  // namespace ringscan
