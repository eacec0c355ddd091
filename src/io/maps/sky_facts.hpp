#pragma once

#include <optional>
#include <string>

#include "sphere/grids/frame.hpp"

namespace ringscan {

/// What the header of a map or of a_lm says that decides the defaults of other settings.
struct SkyFacts {
  int nside = 0;  ///< 0 for a_lm.
  std::optional<Frame> frame;
  std::optional<double>
      fwhm_arcmin;  ///< Of the Gaussian beam that the file holds; 0 if it says that it has none.
  std::optional<double> frequency_ghz;
  std::string unit;
};

/// Whether a sky's unit is a flux or an antenna temperature.
bool depends_on_frequency(std::string_view unit);

/// Reads the header alone. No MPI; throws `InputError`.
SkyFacts read_sky_facts(const std::string& path);

}  // namespace ringscan
