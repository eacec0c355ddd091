# One libFuzzer program for each NAME_fuzz.cpp. tools/fuzz builds and runs them.
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "Clang")
  message(FATAL_ERROR "RINGSCAN_FUZZ needs Clang; tools/fuzz sets it up")
endif()

set(instruments -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=undefined)
# The layers that parse are instrumented, and the physics is only linked.
foreach(layer base io run front)
  target_compile_definitions(ringscan_${layer} PRIVATE _GLIBCXX_ASSERTIONS)
  target_compile_options(ringscan_${layer} PRIVATE -O1 ${instruments})
endforeach()
target_link_options(ringscan_base INTERFACE -fsanitize=address,undefined)

add_custom_target(fuzzers)
file(GLOB targets CONFIGURE_DEPENDS *_fuzz.cpp)
foreach(source IN LISTS targets)
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/tests)
  target_compile_options(${name} PRIVATE -O1 ${instruments})
  target_link_libraries(${name} PRIVATE ringscan_front)
  target_link_options(${name} PRIVATE -fsanitize=fuzzer,address,undefined)
  add_dependencies(fuzzers ${name})
endforeach()
