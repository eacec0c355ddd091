cmake_minimum_required(VERSION 3.22)
project(example LANGUAGES CXX)

if(RINGSCAN_GIT_URL)
  include(FetchContent)
  FetchContent_Declare(ringscan GIT_REPOSITORY ${RINGSCAN_GIT_URL} GIT_TAG main)
  FetchContent_MakeAvailable(ringscan)
else()
  find_package(ringscan 1.0 REQUIRED)
endif()

add_executable(example example.cpp)
target_link_libraries(example PRIVATE ringscan::ringscan)

# Built only when asked for, since it needs a ringscan that was built with its program.
add_executable(engine EXCLUDE_FROM_ALL engine.cpp)
target_link_libraries(engine PRIVATE ringscan::ringscan)
