cmake_minimum_required(VERSION 3.22)
project(ringscan VERSION 1.0.0 LANGUAGES C CXX
        DESCRIPTION "Simulates a spinning CMB satellite and destripes its maps")

option(RINGSCAN_BUILD_TESTS "Build the tests and micro-benchmarks" ${PROJECT_IS_TOP_LEVEL})
option(RINGSCAN_WERROR "Treat compiler warnings as errors" OFF)
option(RINGSCAN_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(RINGSCAN_FUZZ "Build the libFuzzer targets; needs Clang" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

include(tools/cmake/Dependencies.cmake)
include(tools/cmake/Layers.cmake)
add_subdirectory(src)

if(RINGSCAN_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(RINGSCAN_FUZZ)
  add_subdirectory(tests/fuzz)
endif()
