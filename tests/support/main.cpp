#include <gtest/gtest.h>
#include <mpi.h>

#include "parallel/comm.hpp"

// Runs the tests on every rank; the other ranks print only their failures.
int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  const ringscan::Comm world(MPI_COMM_WORLD);
  if (!world.is_root()) GTEST_FLAG_SET(brief, true);
  testing::InitGoogleTest(&argc, argv);
  const int status = world.max(RUN_ALL_TESTS());
  MPI_Finalize();
  return status;
}
