# All of ringscan's own code is compiled with the flags of this target.
add_library(ringscan_flags INTERFACE)
target_include_directories(ringscan_flags INTERFACE ${PROJECT_SOURCE_DIR}/src ${PROJECT_SOURCE_DIR}/include)
target_compile_options(ringscan_flags INTERFACE -Wall -Wextra -fno-math-errno
                       $<$<CONFIG:>:-O3> # An enclosing project with no build type still gets a fast library.
                       $<$<BOOL:${RINGSCAN_WERROR}>:-Werror>)
# GCC 12 sees overlapping copies in "text" + std::string, depending on what it inlines.
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
  target_compile_options(ringscan_flags INTERFACE -Wno-restrict)
endif()
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  # Without the alignment, the place that a linker gives a short loop can change its speed by a third.
  target_compile_options(ringscan_flags INTERFACE -mpopcnt -falign-functions=64 -falign-loops=32)
endif()
if(RINGSCAN_SANITIZE)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=undefined)
  target_compile_options(ringscan_flags INTERFACE ${sanitizers} -fno-omit-frame-pointer)
  target_link_options(ringscan_flags INTERFACE ${sanitizers})
endif()

# Compiles, and so lints, the target's sources of each folder as one unit: most of the cost of a file is in
# the headers that they share. File-local names must therefore differ within a folder. A file that Highway
# includes again for each instruction set stays alone.
function(ringscan_unite target)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${RINGSCAN_UNITY} UNITY_BUILD_MODE GROUP)
  get_target_property(sources ${target} SOURCES)
  foreach(source IN LISTS sources)
    file(STRINGS ${source} includes_itself REGEX "^#include <hwy/foreach_target")
    if(NOT includes_itself)
      cmake_path(GET source PARENT_PATH folder)
      cmake_path(GET folder FILENAME group)
      set_property(SOURCE ${source} PROPERTY UNITY_GROUP ${group})
    endif()
  endforeach()
endfunction()

# ringscan_layer(NAME USES layers... PARTS subfolders... LIBRARIES third-party...)
# Makes src/NAME the library ringscan_NAME, and records what its files may include.
function(ringscan_layer name)
  cmake_parse_arguments(LAYER "" "" "USES;PARTS;LIBRARIES" ${ARGN})
  file(GLOB_RECURSE files CONFIGURE_DEPENDS ${name}/*.cpp ${name}/*.hpp)
  set_property(GLOBAL APPEND PROPERTY ringscan_layer_files ${files})
  set_property(GLOBAL APPEND_STRING PROPERTY ringscan_layer_rules
               "list(APPEND layers ${name})\nset(${name}_uses ${LAYER_USES})\nset(${name}_parts ${LAYER_PARTS})\n")
  # The program's entry and Python's module are targets of their own.
  list(FILTER files EXCLUDE REGEX "/front/(cli/main\\.cpp|binding/[^/]*)$")
  add_library(ringscan_${name} STATIC ${files})
  set_target_properties(ringscan_${name} PROPERTIES LINKER_LANGUAGE CXX)
  ringscan_unite(ringscan_${name})
  list(TRANSFORM LAYER_USES PREPEND ringscan_)
  target_link_libraries(ringscan_${name} PUBLIC ringscan_flags ${LAYER_USES} ${LAYER_LIBRARIES})
endfunction()

# Has every build run CheckLayers.cmake on the layers so far. OUTSIDE names the folders that hold no C++.
function(ringscan_check_layers)
  cmake_parse_arguments(CHECK "" "" "OUTSIDE" ${ARGN})
  get_property(rules GLOBAL PROPERTY ringscan_layer_rules)
  get_property(files GLOBAL PROPERTY ringscan_layer_files)
  set(script ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/CheckLayers.cmake)
  set(rules_file ${CMAKE_CURRENT_BINARY_DIR}/layers.cmake)
  file(CONFIGURE OUTPUT ${rules_file} CONTENT "${rules}set(outside ${CHECK_OUTSIDE})\n" @ONLY)
  add_custom_command(OUTPUT layers.checked DEPENDS ${files} ${rules_file} ${script} COMMENT "Checking the layers"
                     COMMAND ${CMAKE_COMMAND} -DSOURCE=${CMAKE_CURRENT_SOURCE_DIR} -DRULES=${rules_file} -P ${script}
                     COMMAND ${CMAKE_COMMAND} -E touch layers.checked VERBATIM)
  add_custom_target(ringscan_layers DEPENDS layers.checked)
endfunction()
