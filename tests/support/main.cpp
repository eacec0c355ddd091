#include <gtest/gtest.h>
#include <mpi.h>

#include "base/mpi/comm.hpp"

// Runs the tests on every rank; the other ranks print only their failures, and write no report.
int main(int argc, char** argv) {
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  const ringscan::Comm world(MPI_COMM_WORLD);
  if (!world.is_root()) GTEST_FLAG_SET(brief, true);
  testing::InitGoogleTest(&argc, argv);
  testing::TestEventListeners& listeners = testing::UnitTest::GetInstance()->listeners();
  if (!world.is_root()) delete listeners.Release(listeners.default_xml_generator());
  const int status = world.max(RUN_ALL_TESTS());
  MPI_Finalize();
  return status;
}
