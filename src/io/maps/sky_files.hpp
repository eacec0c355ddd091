#pragma once

#include <complex>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "base/array.hpp"
#include "base/units.hpp"
#include "io/maps/healpix_file.hpp"
#include "solve/pixels/crossing_mask.hpp"
#include "sphere/grids/grid.hpp"

// Readers of the user's sky. They use no MPI, log how the file was understood, and throw `InputError`.
namespace ringscan {

struct MapHeader {
  Grid grid;
  TemperatureScale scale = TemperatureScale::cmb;
};

/// The file sky.map, and the settings that bear on it.
struct SkyRequest {
  std::string path;
  bool polarised = false;
  std::string unit = {};  ///< Where given, this and `frame` override the header.
  std::optional<Frame> frame = {};
  double frequency_ghz = 100;  ///< Of a flux or an antenna temperature in the file.
  TemperatureScale output_scale = TemperatureScale::cmb;  ///< For the log; the caller converts to it.
  double output_ghz = frequency_ghz;                      ///< Of an antenna temperature in the output.
};

/// Whether a map or a_lm can have this unit: a temperature, or a flux for each steradian or pixel.
bool is_sky_unit(std::string_view text);

/// `take` gets I, or I, Q and U in the COSMO convention, in kelvin.
MapHeader read_sky_map(const SkyRequest& request, const PixelSink& take);

/// A missing pixel counts as masked. `frame` and `column` are the
/// settings destripe.mask_frame and destripe.mask_column.
CrossingMask read_mask(const std::string& path, std::optional<Frame> frame, const std::string& column = "");

/// Whether a FITS file holds a_lm rather than a map, from its header alone.
bool holds_harmonics(const std::string& path);
/// The highest multipole of T, or of T, E and B. It reads the tables through, but keeps nothing.
int read_harmonics_lmax(const std::string& path, bool polarised);

struct HarmonicsHeader {
  Frame frame = Frame::ecliptic;
  TemperatureScale scale = TemperatureScale::cmb;
};
/// Takes each coefficient that a file has, in kelvin. The components are T, E and B.
using HarmonicsSink = std::function<void(int component, int l, int m, std::complex<float> value)>;
HarmonicsHeader read_sky_harmonics(const SkyRequest& request, const HarmonicsSink& store);

/// The Nside of a map file, from its header alone.
int read_map_nside(const std::string& path);

}  // namespace ringscan
