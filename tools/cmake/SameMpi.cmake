# A library built with another MPI often links, and then crashes in its first call. Open MPI's handles are
# the addresses of named objects and those of MPICH's family are numbers, so a library's strings tell which.
include(CheckCXXSymbolExists)
include(CMakePushCheckState)

cmake_push_check_state(RESET)
set(CMAKE_REQUIRED_LIBRARIES MPI::MPI_CXX)
set(CMAKE_REQUIRED_QUIET ON)
check_cxx_symbol_exists(OPEN_MPI mpi.h RINGSCAN_OPEN_MPI)
cmake_pop_check_state()
set(mpi_family mpich)
if(RINGSCAN_OPEN_MPI)
  set(mpi_family openmpi)
endif()

function(ringscan_require_same_mpi library advice)
  set(open_mpi "ompi_mpi_|libmpi\\.so\\.40")
  file(STRINGS ${library} signs REGEX "^(${open_mpi}|MPI_Comm_|libmpich|libmpi\\.so)")
  if(signs MATCHES "${open_mpi}" AND NOT RINGSCAN_OPEN_MPI)
    message(FATAL_ERROR "${library} was built with another MPI: Open MPI, which this build does not use. ${advice}")
  elseif(signs AND NOT signs MATCHES "${open_mpi}" AND RINGSCAN_OPEN_MPI)
    message(FATAL_ERROR "${library} was built with another MPI than this build's Open MPI. ${advice}")
  endif()
endfunction()
