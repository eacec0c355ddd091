#include "mapping/petsc.hpp"

#include <cblas.h>

#include <cstdlib>

#include "mapping/petsc_session.hpp"

namespace ringscan {

void check_petsc(PetscErrorCode code) {
  if (code == 0) return;
  const char* kind = nullptr;
  char* detail = nullptr;
  PetscErrorMessage(code, &kind, &detail);
  throw Failure("PETSc: {}", detail != nullptr && *detail != '\0' ? detail
                             : kind != nullptr                    ? kind
                                                                  : "unknown error");
}

void ensure_petsc() {
  if (PetscInitializeCalled == PETSC_TRUE) return;
  PETSC_COMM_WORLD = MPI_COMM_SELF;
  check_petsc(PetscOptionsSetValue(nullptr, "-no_signal_handler", nullptr));
  check_petsc(PetscInitializeNoArguments());
}

PetscSession::PetscSession(const std::vector<std::string>& options)
    : words_{"ringscan", "-no_signal_handler"} {
  if (std::getenv("OPENBLAS_NUM_THREADS") == nullptr) openblas_set_num_threads(1);
  words_.insert(words_.end(), options.begin(), options.end());
  for (std::string& word : words_) arguments_.push_back(word.data());
  arguments_.push_back(nullptr);
  int count = static_cast<int>(words_.size());
  char** arguments = arguments_.data();
  PetscPushErrorHandler(PetscReturnErrorHandler, nullptr);
  // Not agreed across ranks: PETSc reads an options file on rank 0 while the others wait for it.
  try {
    check_petsc(PetscInitialize(&count, &arguments, nullptr, nullptr));
  } catch (const Failure& failure) {
    throw InputError("the options after '--': {}", failure.what());
  }
}

PetscSession::~PetscSession() {
  PetscFinalize();
}

}  // namespace ringscan
