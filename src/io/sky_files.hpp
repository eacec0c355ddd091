#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/array.hpp"
#include "core/units.hpp"
#include "sky/grid.hpp"
#include "sky/spectrum.hpp"

// Readers of the user's sky. They use no MPI, log how the file was understood, and throw `InputError`.
namespace ringscan {

/// A whole HEALPix map in one process.
struct WholeMap {
  Grid grid;
  int components = 1;
  TemperatureScale scale = TemperatureScale::cmb;
  Array<float> values;  ///< Nested, shape (pixels, components), kelvin, COSMO; NaN where the file has none.
};

/// `unit` and `frame` are the settings sky.unit and sky.frame. Where given they override the header.
WholeMap read_sky_map(const std::string& path, bool polarised, const std::string& unit,
                      std::optional<Frame> frame);

/// Values are 1 where the sky is kept and 0 where it is masked or missing.
WholeMap read_mask(const std::string& path, std::optional<Frame> frame);

/// The Nside of a map file, from its header alone.
int read_map_nside(const std::string& path);

/// `source` is "lcdm", "scdm" or a file; `unit` and `columns` are the settings sky.unit and sky.columns.
AngularSpectrum read_spectrum(const std::string& source, const std::string& unit,
                              const std::vector<std::string>& columns = {});

}  // namespace ringscan
