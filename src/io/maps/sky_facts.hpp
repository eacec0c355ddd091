#pragma once

#include <optional>
#include <string>

#include "sphere/grids/frame.hpp"

namespace ringscan {

/// What the header of a map or of a_lm says that decides the defaults of other settings.
struct SkyFacts {
  int nside = 0;  ///< This is 0 for a file of a_lm.
  std::optional<Frame> frame;
  /// This is the width of the Gaussian beam that the file holds, or 0 if it says that it holds none.
  std::optional<double> fwhm_arcmin;
  std::optional<double> frequency_ghz;
  std::string unit;
};

/// Tells whether a sky's unit is a flux or an antenna temperature, which only a frequency can convert.
bool depends_on_frequency(std::string_view unit);

/// Reads only the header. It uses no MPI and throws `InputError`.
SkyFacts read_sky_facts(const std::string& path);

}  // namespace ringscan
