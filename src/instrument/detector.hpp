#pragma once

#include <cstdint>
#include <string>

#include "noise/noise_spectrum.hpp"

namespace ringscan {

/// Where a detector looks and what it sees, in the telescope's frame (u, v, p) of the paper's Appendix A.
struct Beam {
  double theta_deg = 2.8;  ///< Colatitude from the telescope's axis p.
  double phi_deg = 45;     ///< Longitude from u toward v.
  double fwhm_arcmin = 30;
  /// From u toward v, after u is carried to the beam along the great circle from p.
  double polarisation_deg = 0;
  double polarisation_efficiency = 1;
};

struct Detector {
  std::string name;
  /// Keys its random numbers: its row in the table, whichever rows are selected.
  std::uint32_t id = 0;
  Beam beam;
  double net_uk_sqrt_s = 0;  ///< Thermodynamic. Zero means no noise at all.
  NoiseSpectrum noise;
};

}  // namespace ringscan
