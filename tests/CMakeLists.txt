find_package(GTest REQUIRED)

add_library(test_main OBJECT support/main.cpp)
target_include_directories(test_main PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_definitions(test_main PUBLIC RINGSCAN_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_link_libraries(test_main PUBLIC GTest::gtest ringscan_base)

set(mpi_environment OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_mpi_yield_when_idle=1 OMPI_MCA_hwloc_base_binding_policy=none)

# Makes tests/LAYER one program, run on each of the given numbers of ranks.
function(ringscan_tests layer)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${layer}/*_test.cpp)
  if(NOT sources)
    return()
  endif()
  add_executable(${layer}_test ${sources})
  ringscan_unite(${layer}_test)
  target_link_libraries(${layer}_test PRIVATE test_main ringscan_${layer})
  # Tests spend their time in the library; optimising them only slows the build.
  target_compile_options(${layer}_test PRIVATE -O1)
  foreach(ranks IN LISTS ARGN)
    # Rank 0 lists its cases for tools/check to count.
    set(report --gtest_output=xml:${PROJECT_BINARY_DIR}/test-results/ctest_${layer}_on_${ranks}.xml)
    add_test(NAME ${layer}_on_${ranks}
             COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${ranks} $<TARGET_FILE:${layer}_test> ${report})
    set_tests_properties(${layer}_on_${ranks} PROPERTIES TIMEOUT 300 ENVIRONMENT "${mpi_environment}")
  endforeach()
endfunction()

ringscan_tests(model 1)
foreach(layer base sphere simulate solve analyse io run front)
  ringscan_tests(${layer} 1 2 3)
endforeach()
# Some tests word their cases as settings or as a command line.
target_link_libraries(base_test PRIVATE ringscan_sphere)
target_link_libraries(io_test PRIVATE ringscan_run)
target_link_libraries(run_test PRIVATE ringscan_front)

# Sources that other builds compile. This target is never built; it gives tools/lint their flags.
file(GLOB built_elsewhere CONFIGURE_DEPENDS fuzz/*.cpp ${PROJECT_SOURCE_DIR}/docs/example/*.cpp)
add_library(lint_only OBJECT EXCLUDE_FROM_ALL ${built_elsewhere})
target_link_libraries(lint_only PRIVATE test_main ringscan_front)
