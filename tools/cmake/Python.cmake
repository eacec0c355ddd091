# The package's compiled engine. build/python/ringscan is the whole package, ready to import.
find_package(Python 3.10 COMPONENTS Interpreter Development.Module)
if(Python_FOUND)
  find_package(pybind11 2.10 CONFIG)
endif()
if(NOT pybind11_FOUND)
  message(STATUS "The Python package gets no engine: that needs Python's headers and pybind11")
  return()
endif()

file(GLOB sources CONFIGURE_DEPENDS src/binding/*.cpp)
Python_add_library(ringscan_engine MODULE WITH_SOABI ${sources})
ringscan_unite(ringscan_engine)
target_link_libraries(ringscan_engine PRIVATE pybind11::headers ringscan_embedding ringscan_cli)
target_compile_options(ringscan_engine PRIVATE $<$<CONFIG:Release>:-O1>)
target_link_options(ringscan_engine PRIVATE LINKER:--as-needed LINKER:--exclude-libs,ALL)
set(package ${PROJECT_BINARY_DIR}/python/ringscan)
set_target_properties(ringscan_engine PROPERTIES OUTPUT_NAME _engine CXX_VISIBILITY_PRESET hidden
                      LIBRARY_OUTPUT_DIRECTORY ${package})

file(MAKE_DIRECTORY ${package})
file(GLOB entries CONFIGURE_DEPENDS src/python/ringscan/*.py* src/python/ringscan/py.typed
     src/python/ringscan/_[a-z]*)
foreach(entry IN LISTS entries)
  cmake_path(GET entry FILENAME name)
  file(CREATE_LINK ${entry} ${package}/${name} SYMBOLIC)
endforeach()
