#include "api/guest.hpp"

namespace ringscan {
namespace {

int leases = 0;  // Of a PETSc that we started.
MPI_Comm callers_petsc_world = MPI_COMM_NULL;

}  // namespace

bool mpi_is_running() {
  int started = 0;
  int ended = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&ended);
  return started != 0 && ended == 0;
}

DuplicateComm::DuplicateComm(MPI_Comm original) {
  if (!mpi_is_running()) throw InputError("MPI is not running; call MPI_Init first");
  if (original == MPI_COMM_NULL) throw InputError("the communicator is MPI_COMM_NULL");
  int between_groups = 0;
  MPI_Comm_test_inter(original, &between_groups);
  if (between_groups != 0) throw InputError("the communicator is an intercommunicator");
  if (MPI_Comm_dup(original, &raw_) != MPI_SUCCESS) throw Failure("cannot duplicate the communicator");
  // The layers below check no return codes.
  MPI_Comm_set_errhandler(raw_, MPI_ERRORS_ARE_FATAL);
}

PetscLease::PetscLease() : counted_(leases > 0 || PetscInitializeCalled == PETSC_FALSE) {
  if (!counted_) return;
  if (leases == 0) callers_petsc_world = PETSC_COMM_WORLD;
  ensure_petsc();
  ++leases;
}

PetscLease::~PetscLease() {
  if (!counted_ || --leases > 0) return;
  PetscFinalize();
  PETSC_COMM_WORLD = callers_petsc_world;
}

PetscPrivacy::PetscPrivacy() {
  check_petsc(PetscOptionsCreate(no_options_.out()));
  check_petsc(PetscOptionsPush(no_options_.raw()));
  PetscPushErrorHandler(PetscReturnErrorHandler, nullptr);
}

PetscPrivacy::~PetscPrivacy() {
  PetscPopErrorHandler();
  PetscOptionsPop();
}

}  // namespace ringscan
