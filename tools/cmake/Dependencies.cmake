# Finds every third-party library. CMAKE_PREFIX_PATH and PKG_CONFIG_PATH point it at a cluster's modules.
# tools/install-packages lists the Debian packages that hold them.
if(PROJECT_IS_TOP_LEVEL)
  set(MPI_CXX_SKIP_MPICXX ON) # It reaches the cache, so an enclosing project decides for itself.
endif()
find_package(MPI REQUIRED COMPONENTS CXX)
include(${CMAKE_CURRENT_LIST_DIR}/SameMpi.cmake)
find_package(fmt REQUIRED)
find_package(PkgConfig REQUIRED)

pkg_search_module(PETSC REQUIRED IMPORTED_TARGET PETSc petsc)
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3 fftw3f)
pkg_check_modules(HEALPIX REQUIRED IMPORTED_TARGET healpix_cxx)
pkg_check_modules(HWY REQUIRED IMPORTED_TARGET libhwy)
pkg_check_modules(OPENBLAS REQUIRED IMPORTED_TARGET openblas)

# FFTW's MPI layer and Random123 ship no package description.
find_library(FFTW_MPI_LIBRARY fftw3_mpi HINTS ${FFTW_LIBRARY_DIRS} REQUIRED)
find_library(FFTWF_MPI_LIBRARY fftw3f_mpi HINTS ${FFTW_LIBRARY_DIRS} REQUIRED)
foreach(library IN ITEMS ${FFTW_MPI_LIBRARY} ${FFTWF_MPI_LIBRARY})
  ringscan_require_same_mpi(${library} "Load the module of an FFTW built with this MPI, and use a new build folder.")
endforeach()
find_path(RANDOM123_INCLUDE_DIR Random123/philox.h REQUIRED)

if(RINGSCAN_BUILD_PROGRAM)
  find_package(Boost 1.71 REQUIRED COMPONENTS program_options)
  find_package(nlohmann_json 3.9 REQUIRED)
  find_package(ZLIB REQUIRED)
  include(${CMAKE_CURRENT_LIST_DIR}/ParallelHdf5.cmake)
  pkg_check_modules(CFITSIO REQUIRED IMPORTED_TARGET cfitsio)
  pkg_check_modules(SHARP REQUIRED IMPORTED_TARGET libsharp)
  pkg_check_modules(FLAC REQUIRED IMPORTED_TARGET flac>=1.4) # The first with 32-bit samples.
endif()
