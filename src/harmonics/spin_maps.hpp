#pragma once

#include "harmonics/spin_term.hpp"
#include "harmonics/spline_grid.hpp"
#include "parallel/comm.hpp"

namespace ringscan {

/// Where a beam looks and how it is turned, for each sample; see `SpinTerm`.
struct Sights {
  Array<double> colatitude, longitude;  ///< From 0 to pi, and from 0 to 2 pi.
  Array<float> cos_psi, sin_psi;
};

/// The cosine and sine of 2 gamma, each times the weight of the terms that follow the polariser.
struct Polariser {
  Array<float> cosine, sine;
};

/// The maps of some terms, whole on every rank, from which a sample is interpolated for any direction.
class SpinMaps {
 public:
  /// `terms` rise in spin. The ranks share the transforms. Collective.
  SpinMaps(const Comm& comm, const Harmonics& sky, std::span<const SpinTerm> terms, const SplineGrid& grid);

  /// Adds the terms to `samples`, with `weight` on those that do not follow the polariser.
  void add_to(const Sights& sights, const Polariser& polariser, float weight, std::span<float> samples) const;

  /// What it keeps for this many fields, and what it adds while they are made.
  static double bytes(const SplineGrid& grid, int fields) {
    const int padded = (fields + 3) / 4 * 4;
    return grid.field_bytes() * padded;
  }
  static double making_bytes(const SplineGrid& grid, int fields) {
    return grid.field_bytes() * (1 + std::min(fields, kPack) / 2.0) + Harmonics::bytes(grid.lmax, 2);
  }

  /// The most fields that lie side by side, to be interpolated in one vector.
  static constexpr int kPack = 8;

 private:
  struct Pack {
    int lanes;
    Array<float> values;  ///< Shape (rows, columns, lanes).
  };

  SplineGrid grid_;
  std::vector<SpinTerm> terms_;  ///< Without their windows.
  std::vector<Pack> packs_;
};

}  // namespace ringscan
