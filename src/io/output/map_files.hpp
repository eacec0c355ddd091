#pragma once

#include <filesystem>
#include <string>

#include "analyse/findings.hpp"
#include "base/units.hpp"
#include "io/hdf5/reader.hpp"
#include "io/hdf5/writer.hpp"
#include "sphere/grids/map_resolution.hpp"
#include "sphere/grids/sky_map.hpp"

// How maps go into files and come back. All is collective, apart from what takes an `Hdf5Reader`.
namespace ringscan {

/// What every HDF5 file says of itself.
struct FileHeader {
  Grid grid;
  TemperatureScale units = TemperatureScale::cmb;
  std::string settings;  ///< The text of settings.ini.
  MapResolution resolution{};
  double frequency_ghz = 0;  ///< Of a map in K_RJ; 0 in K_CMB, or if it is not known.
  std::string note{};
};

void write_header(Hdf5Writer& file, const FileHeader& header);

FileHeader read_header(const Hdf5Reader& file);

/// As shape (components, pixels).
void write_map(Hdf5Writer& file, const std::string& name, const SkyMap& map);
/// `values` have shape (pixels, components).
void write_map(Hdf5Writer& file, const std::string& name, const Grid& grid, Slab pixels, int components,
               std::span<const double> values);
/// As integers of shape (pixels).
void write_hits(Hdf5Writer& file, const SkyMap& hits);
/// Either shape.
SkyMap read_map(const Hdf5Reader& file, const std::string& name, const Grid& grid, Slab pixels);

/// Each table and map as the dataset `prefix` + its name.
void write_findings(Hdf5Writer& file, const std::string& prefix, const Findings& findings);

/// A HEALPix FITS file, which rank 0 writes a piece at a time.
void write_fits(const Comm& comm, const std::filesystem::path& path, const SkyMap& map,
                const FileHeader& header);
void write_hits_fits(const Comm& comm, const std::filesystem::path& path, const SkyMap& hits);

}  // namespace ringscan
