# One libFuzzer program for each NAME_fuzz.cpp. tools/fuzz builds and runs them.
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "Clang")
  message(FATAL_ERROR "RINGSCAN_FUZZ needs Clang; tools/fuzz sets it up")
endif()
find_package(ZLIB REQUIRED)

# The parsers alone, without PETSc. They never start MPI.
set(src ${PROJECT_SOURCE_DIR}/src)
file(GLOB parsers CONFIGURE_DEPENDS ${src}/io/text/*.cpp ${src}/io/fits/*.cpp ${src}/io/tables/*.cpp
     ${src}/io/spectra/*.cpp ${src}/io/maps/*.cpp ${src}/run/settings/*.cpp ${src}/io/streams/*_decoder.cpp)
list(FILTER parsers EXCLUDE REGEX "/(summary|shared_files|identity|input_copies|options|assumptions)\\.cpp$")
add_library(fuzzed_parsers STATIC ${parsers} ${src}/front/cli/arguments.cpp ${src}/base/array.cpp ${src}/base/log.cpp
            ${src}/base/interrupt.cpp
            ${src}/sphere/grids/grid.cpp ${src}/sphere/grids/cube.cpp ${src}/model/scan/strategy.cpp ${src}/io/hdf5/handle.cpp
            ${src}/io/hdf5/reader.cpp ${src}/io/streams/json_attributes.cpp ${src}/io/streams/toast_table.cpp
            ${PROJECT_BINARY_DIR}/src/built_in_spectra.cpp)
target_include_directories(fuzzed_parsers PUBLIC ${PROJECT_SOURCE_DIR}/tests)
target_compile_definitions(fuzzed_parsers PUBLIC _GLIBCXX_ASSERTIONS)
target_compile_options(fuzzed_parsers PUBLIC -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=undefined)
target_link_libraries(fuzzed_parsers PUBLIC ringscan_flags fmt::fmt Boost::program_options ICU::uc ICU::i18n
                      Eigen3::Eigen PkgConfig::CFITSIO PkgConfig::HEALPIX ZLIB::ZLIB PkgConfig::FLAC ringscan_hdf5 MPI::MPI_CXX)

add_custom_target(fuzzers)
file(GLOB targets CONFIGURE_DEPENDS *_fuzz.cpp)
foreach(source IN LISTS targets)
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE fuzzed_parsers)
  target_link_options(${name} PRIVATE -fsanitize=fuzzer,address,undefined)
  add_dependencies(fuzzers ${name})
endforeach()
