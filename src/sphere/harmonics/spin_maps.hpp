#pragma once

#include "base/mpi/comm.hpp"
#include "sphere/harmonics/spin_term.hpp"
#include "sphere/harmonics/spline_grid.hpp"

namespace ringscan {

/// Where a beam looks and how it is turned, for each sample; see `SpinTerm`.
struct Sights {
  Array<double> colatitude, longitude;  ///< From 0 to pi, and from 0 to 2 pi.
  Array<float> cos_psi, sin_psi;
};

/// What a beam sees, before its polariser's angle gamma is chosen. A sample is
/// `fixed` + `cosine` x cos 2 gamma + `sine` x sin 2 gamma.
struct BeamSignal {
  Array<float> fixed;
  Array<float> cosine, sine;  ///< Empty if nothing follows the polariser.

  void zero(std::size_t count, bool polarised) {
    fixed.assign(count, 0);
    cosine.assign(polarised ? count : 0, 0);
    sine.assign(cosine.size(), 0);
  }
};

/// The maps of some terms, whole on every rank, from which a sample is interpolated for any direction.
class SpinMaps {
 public:
  /// `terms` rise in spin. The ranks share the transforms. Collective.
  SpinMaps(const Comm& comm, const Harmonics& sky, std::span<const SpinTerm> terms, const SplineGrid& grid);

  /// Sets `signal` to the sum of the terms.
  void read(const Sights& sights, BeamSignal& signal) const;

  /// What it keeps for this many fields, and what it adds while they are made.
  static double bytes(const SplineGrid& grid, int fields) {
    const int last_pack = fields % kPack;
    return grid.field_bytes() * (fields - last_pack + lanes_for(last_pack));
  }
  static double making_bytes(const SplineGrid& grid, int fields) {
    return grid.field_bytes() * (1 + std::min(fields, kPack) / 2.0) + Harmonics::bytes(grid.lmax, 2);
  }

  /// The most fields that lie side by side, to be interpolated in one vector.
  static constexpr int kPack = 8;

 private:
  static int lanes_for(int fields) { return fields <= 1 ? fields : fields <= 4 ? 4 : kPack; }

  struct Pack {
    int lanes;
    Array<float> values;  ///< Shape (rows, columns, lanes).
  };

  SplineGrid grid_;
  std::vector<SpinTerm> terms_;  ///< Without their windows.
  std::vector<Pack> packs_;
};

}  // namespace ringscan
