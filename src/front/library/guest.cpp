#include "front/library/guest.hpp"

#include <cblas.h>

#include <cstdlib>

namespace ringscan {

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

OneBlasThread::OneBlasThread() : callers_threads_(openblas_get_num_threads()) {
  if (std::getenv("OPENBLAS_NUM_THREADS") == nullptr) openblas_set_num_threads(1);
}

OneBlasThread::~OneBlasThread() {
  openblas_set_num_threads(callers_threads_);
}

}  // namespace ringscan
