# Each layer uses only layers above it.
ringscan_layer(core LIBRARIES fmt::fmt PkgConfig::HWY)
ringscan_layer(sky USES core LIBRARIES PkgConfig::HEALPIX)
ringscan_layer(noise USES core LIBRARIES PkgConfig::FFTW)
ringscan_layer(parallel USES core sky
               LIBRARIES MPI::MPI_CXX ${FFTW_MPI_LIBRARY} ${FFTWF_MPI_LIBRARY} PkgConfig::FFTW)
ringscan_layer(mapping USES core sky noise parallel LIBRARIES PkgConfig::PETSC PkgConfig::OPENBLAS)
ringscan_layer(api USES core sky parallel mapping)

target_include_directories(ringscan_core SYSTEM PUBLIC ${RANDOM123_INCLUDE_DIR})
# Lets GCC interleave the independent chains of arithmetic.
set_property(SOURCE core/random.cpp PROPERTY COMPILE_OPTIONS "$<$<CXX_COMPILER_ID:GNU>:-fschedule-insns;-fsched-pressure>")
set_property(SOURCE core/version.cpp PROPERTY COMPILE_DEFINITIONS RINGSCAN_VERSION="${PROJECT_VERSION}")

# The installed library. It holds the layers above, and exports only what include/ringscan declares.
add_library(ringscan_library SHARED $<TARGET_OBJECTS:ringscan_api>)
add_library(ringscan::ringscan ALIAS ringscan_library)
target_compile_features(ringscan_library PUBLIC cxx_std_20)
target_include_directories(ringscan_library PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_link_libraries(ringscan_library PUBLIC MPI::MPI_CXX PRIVATE ringscan_api)
set(exports ${CMAKE_CURRENT_SOURCE_DIR}/api/exports.map)
target_link_options(ringscan_library PRIVATE LINKER:--as-needed LINKER:--version-script=${exports})
set_target_properties(ringscan_library PROPERTIES OUTPUT_NAME ringscan EXPORT_NAME ringscan LINK_DEPENDS ${exports}
                      VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}
                      LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
if(NOT RINGSCAN_BUILD_PROGRAM)
  return()
endif()

ringscan_layer(scan USES core sky)
ringscan_layer(harmonics USES core sky parallel LIBRARIES PkgConfig::SHARP)
ringscan_layer(analysis USES core sky parallel harmonics mapping)
ringscan_layer(io USES core sky scan noise parallel mapping analysis
               LIBRARIES ringscan_hdf5 PkgConfig::CFITSIO PkgConfig::FLAC ZLIB::ZLIB Boost::program_options
                         nlohmann_json::nlohmann_json)
ringscan_layer(simulation USES core sky scan noise parallel harmonics mapping io)
ringscan_layer(pipeline USES core sky scan noise parallel harmonics mapping analysis io simulation)
ringscan_layer(cli USES core parallel mapping io pipeline LIBRARIES ${CMAKE_DL_LIBS})

# The built-in spectra are compiled in.
foreach(name lcdm scdm)
  file(READ io/spectra/${name}.txt ${name}_text)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS io/spectra/${name}.txt)
endforeach()
configure_file(io/spectra/built_in.cpp.in built_in_spectra.cpp @ONLY)
target_sources(ringscan_io PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/built_in_spectra.cpp)
# These layers only call the others, so they are built quickly rather than well.
foreach(layer pipeline cli)
  target_compile_options(ringscan_${layer} PRIVATE $<$<CONFIG:Release>:-O1>)
endforeach()

add_executable(ringscan_program cli/main.cpp)
target_link_libraries(ringscan_program PRIVATE ringscan_cli)
set_target_properties(ringscan_program PROPERTIES OUTPUT_NAME ringscan RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
