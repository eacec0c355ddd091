#pragma once

#include "analyse/null_tests.hpp"
#include "analyse/spectra.hpp"
#include "io/output/map_files.hpp"
#include "io/output/output_folder.hpp"

// These functions write the files of one realisation. Every rank must call them.
namespace ringscan {

struct RealisationMaps {
  const MappedScan& scan;
  const Destriping& work;
  const SkyMap* sky;  ///< It is null unless the streams are simulated.
  RingLayout layout;
  const NamedResults& findings;
  std::vector<NamedSpectrum> spectra{};
};

/// Writes a realisation's maps, baselines, spectra and findings in the format of maps.h5.
void write_maps_file(const std::filesystem::path& path, const FileHeader& header,
                     const RealisationMaps& maps);

/// Stages maps.h5 and, on HEALPix, the FITS files.
void stage_realisation(OutputFolder& folder, const FileHeader& header, const RealisationMaps& maps);

/// Adds a null test's group of maps to nulls.h5.
void write_null_test(Hdf5Writer& file, const NullTest& test);

}  // namespace ringscan
