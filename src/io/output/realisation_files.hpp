#pragma once

#include "analyse/null_tests.hpp"
#include "analyse/spectra.hpp"
#include "io/output/map_files.hpp"
#include "io/output/output_folder.hpp"

// The files of one realisation. All of it is collective.
namespace ringscan {

struct Realisation {
  const MappedScan& scan;
  const Destriping& work;
  RingLayout layout;
  const Findings& findings;
  std::vector<NamedSpectrum> spectra{};
};

void write_maps_file(const std::filesystem::path& path, const FileHeader& header, const Realisation& maps);

/// Stages maps.h5 and, on HEALPix, the FITS files.
void stage_realisation(OutputFolder& folder, const FileHeader& header, const Realisation& maps);

/// Adds its group to nulls.h5.
void write_null_test(Hdf5Writer& file, const NullTest& test);

}  // namespace ringscan
