# Each layer uses only those that it names, and each of its PARTS only the parts before it.
ringscan_layer(core LIBRARIES fmt::fmt PkgConfig::HWY)
ringscan_layer(sky USES core LIBRARIES PkgConfig::HEALPIX)
ringscan_layer(noise USES core LIBRARIES PkgConfig::FFTW)
ringscan_layer(parallel USES core sky
               LIBRARIES MPI::MPI_CXX ${FFTW_MPI_LIBRARY} ${FFTWF_MPI_LIBRARY} PkgConfig::FFTW)
ringscan_layer(timeline USES core sky noise)
ringscan_layer(mapping USES core sky noise parallel timeline PARTS pixels offsets priors templates solvers
               LIBRARIES PkgConfig::PETSC PkgConfig::OPENBLAS)
ringscan_layer(api USES core sky parallel timeline mapping)

target_include_directories(ringscan_core SYSTEM PUBLIC ${RANDOM123_INCLUDE_DIR})
# Lets GCC interleave the independent chains of arithmetic.
set_property(SOURCE core/random.cpp PROPERTY COMPILE_OPTIONS "$<$<CXX_COMPILER_ID:GNU>:-fschedule-insns;-fsched-pressure>")
# Otherwise GCC carries the diagonals from step to step in registers that the sums need.
set_property(SOURCE noise/prime_dft.cpp PROPERTY COMPILE_OPTIONS "$<$<CXX_COMPILER_ID:GNU>:-fno-predictive-commoning>")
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

ringscan_layer(harmonics USES core sky noise parallel LIBRARIES PkgConfig::SHARP)
ringscan_layer(instrument USES core noise)
ringscan_layer(scan USES core sky instrument timeline)
set(basics core sky noise parallel harmonics instrument timeline scan)
ringscan_layer(simulation USES ${basics} PARTS noise optics signals effects)
ringscan_layer(calibration USES core noise parallel sky timeline mapping)
ringscan_layer(covariance USES core noise parallel sky timeline mapping)
ringscan_layer(estimation USES ${basics} simulation mapping calibration)
ringscan_layer(analysis USES ${basics} mapping calibration estimation)
ringscan_layer(formats USES core sky parallel PARTS text fits hdf5
               LIBRARIES ringscan_hdf5 PkgConfig::CFITSIO ZLIB::ZLIB nlohmann_json::nlohmann_json)
set(engine ${basics} simulation mapping calibration covariance estimation analysis formats)
ringscan_layer(input USES ${engine} PARTS tables spectra maps streams LIBRARIES PkgConfig::FLAC)
ringscan_layer(output USES ${engine})
set(engine_and_files ${engine} input output)
ringscan_layer(settings USES ${engine_and_files} LIBRARIES Boost::program_options)
ringscan_layer(planning USES ${engine_and_files} settings)
ringscan_layer(campaign USES ${engine_and_files} settings planning)
ringscan_layer(commands USES ${engine_and_files} settings planning campaign)
ringscan_layer(cli USES ${engine_and_files} settings campaign commands)
ringscan_layer(embedding USES ${engine_and_files} settings planning campaign api)
target_sources(ringscan_library PRIVATE $<TARGET_OBJECTS:ringscan_embedding>)
target_link_libraries(ringscan_library PRIVATE ringscan_embedding)
ringscan_check_layers(OUTSIDE python binding)

# The built-in spectra are compiled in.
foreach(name lcdm scdm)
  file(READ input/spectra/${name}.txt ${name}_text)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS input/spectra/${name}.txt)
endforeach()
configure_file(input/spectra/built_in.cpp.in built_in_spectra.cpp @ONLY)
target_sources(ringscan_input PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/built_in_spectra.cpp)
# These layers only call the others, so they are built quickly rather than well.
foreach(layer settings planning campaign commands cli)
  target_compile_options(ringscan_${layer} PRIVATE $<$<CONFIG:Release>:-O1>)
endforeach()

add_executable(ringscan_program cli/main.cpp)
target_link_libraries(ringscan_program PRIVATE ringscan_cli)
add_dependencies(ringscan_program ringscan_layers)
set_target_properties(ringscan_program PROPERTIES OUTPUT_NAME ringscan RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
