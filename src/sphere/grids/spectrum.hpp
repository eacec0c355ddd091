#pragma once

#include <vector>

namespace ringscan {

/// Angular power spectra C_l in K_CMB^2, indexed by l from 0. The polarised ones are as long as `tt`, or
/// all empty where the source has none.
struct AngularSpectrum {
  std::vector<double> tt;
  std::vector<double> ee;
  std::vector<double> bb;
  std::vector<double> te;

  int lmax() const { return static_cast<int>(tt.size()) - 1; }
};

}  // namespace ringscan
