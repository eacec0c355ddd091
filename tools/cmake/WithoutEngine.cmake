# pip's second try, after the engine's build has failed. It needs no compiler, and installs only the reason,
# which it learns by configuring the real project once more, with the same options.
add_custom_target(ringscan_engine)
set(probe ${CMAKE_BINARY_DIR}/probe)
file(REMOVE_RECURSE ${probe})
get_cmake_property(names CACHE_VARIABLES)
foreach(name IN LISTS names)
  get_property(type CACHE ${name} PROPERTY TYPE)
  if(NOT type MATCHES "INTERNAL|STATIC" AND NOT name STREQUAL "RINGSCAN_ENGINE_FAILED")
    file(APPEND ${probe}/options.cmake "set([==[${name}]==] [==[$CACHE{${name}}]==] CACHE STRING \"\")\n")
  endif()
endforeach()
execute_process(COMMAND ${CMAKE_COMMAND} -S ${CMAKE_SOURCE_DIR} -B ${probe} -G ${CMAKE_GENERATOR}
                        -C ${probe}/options.cmake
                RESULT_VARIABLE failed OUTPUT_QUIET ERROR_VARIABLE errors)

if(NOT failed)
  set(reason "Its libraries were found, but it did not compile. It needs a C++20 compiler, such as GCC 12.")
elseif(errors MATCHES "CMAKE_(C|CXX)_COMPILER|Could not find (the )?compiler|CMakeTest(C|CXX)Compiler")
  set(reason "No working C and C++ compilers were found (Debian's g++).")
elseif(errors MATCHES "CMake Error[^\n]*\n(( [^\n]*\n|\n)+)")
  string(REGEX REPLACE "[ \n]+" " " reason "${CMAKE_MATCH_1}")
  string(STRIP "${reason}" reason)
else()
  set(reason "CMake failed: ${errors}")
endif()
message(WARNING "ringscan is installed without its engine. ${reason}")
file(WRITE ${CMAKE_BINARY_DIR}/_no_engine.txt "${reason}\n")
install(FILES ${CMAKE_BINARY_DIR}/_no_engine.txt DESTINATION ringscan COMPONENT wheel)
