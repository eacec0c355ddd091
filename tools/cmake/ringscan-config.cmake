# find_package(ringscan) reads this file, which gives the target ringscan::ringscan.
include(CMakeFindDependencyMacro)
find_dependency(MPI COMPONENTS CXX)
include("${CMAKE_CURRENT_LIST_DIR}/ringscan-targets.cmake")
