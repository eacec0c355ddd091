# Each layer uses only layers above it.
ringscan_layer(core LIBRARIES fmt::fmt PkgConfig::HWY)
ringscan_layer(sky USES core LIBRARIES PkgConfig::HEALPIX)
ringscan_layer(scan USES core sky)
ringscan_layer(noise USES core LIBRARIES PkgConfig::FFTW)
ringscan_layer(parallel USES core sky
               LIBRARIES MPI::MPI_CXX ${FFTW_MPI_LIBRARY} ${FFTWF_MPI_LIBRARY} PkgConfig::FFTW)
ringscan_layer(harmonics USES core sky parallel LIBRARIES PkgConfig::SHARP)
ringscan_layer(mapping USES core sky noise parallel LIBRARIES PkgConfig::PETSC PkgConfig::OPENBLAS)
ringscan_layer(analysis USES core sky parallel harmonics mapping)
ringscan_layer(io USES core sky scan noise parallel mapping analysis
               LIBRARIES PkgConfig::HDF5 PkgConfig::CFITSIO Boost::program_options
                         nlohmann_json::nlohmann_json)
ringscan_layer(simulation USES core sky scan noise parallel harmonics mapping io)
ringscan_layer(pipeline USES core sky scan noise parallel harmonics mapping analysis io simulation)
ringscan_layer(cli USES core parallel mapping io pipeline)

target_include_directories(ringscan_core SYSTEM PUBLIC ${RANDOM123_INCLUDE_DIR})
set_property(SOURCE core/version.cpp PROPERTY COMPILE_DEFINITIONS RINGSCAN_VERSION="${PROJECT_VERSION}")
