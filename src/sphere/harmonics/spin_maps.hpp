#pragma once

#include "base/mpi/comm.hpp"
#include "sphere/harmonics/spin_term.hpp"
#include "sphere/harmonics/spline_grid.hpp"

namespace ringscan {

/// Says for each sample where a beam looks and by what angle psi it is turned. `SpinTerm` defines psi.
struct BeamPointings {
  Array<double> colatitude, longitude;  ///< These run from 0 to pi and from 0 to 2 pi.
  Array<float> cos_psi, sin_psi;
};

/// The signal that a beam sees, before the angle gamma of its polariser is chosen. A sample is `fixed` +
/// `cosine` x cos 2 gamma + `sine` x sin 2 gamma.
struct BeamSignal {
  Array<float> fixed;
  Array<float> cosine, sine;  ///< These are empty if no term depends on the polariser.

  void zero(std::size_t count, bool polarised) {
    fixed.assign(count, 0);
    cosine.assign(polarised ? count : 0, 0);
    sine.assign(cosine.size(), 0);
  }
};

/// Holds the maps of a beam's `SpinTerm`s, whole on every rank, and interpolates samples from them in any
/// direction.
class SpinMaps {
 public:
  /// `terms` must be sorted by rising spin. The ranks share the transforms, so every rank must construct it.
  SpinMaps(const Comm& comm, const Harmonics& sky, std::span<const SpinTerm> terms, const SplineGrid& grid);

  /// Sets `signal` to the sum of the terms at each of the `sights`.
  void read(const BeamPointings& sights, BeamSignal& signal) const;

  /// Returns the memory that the maps of this many fields keep.
  static double bytes(const SplineGrid& grid, int fields) {
    const int last_pack = fields % kPack;
    return grid.field_bytes() * (fields - last_pack + lanes_for(last_pack));
  }
  /// Returns the memory that is added while the maps are made.
  static double making_bytes(const SplineGrid& grid, int fields) {
    return grid.field_bytes() * (1 + std::min(fields, kPack) / 2.0) + Harmonics::bytes(grid.lmax, 2);
  }

  /// At most this many fields are stored side by side in a pack, to be interpolated in one vector.
  static constexpr int kPack = 8;

 private:
  static int lanes_for(int fields) { return fields <= 1 ? fields : fields <= 4 ? 4 : kPack; }

  struct Pack {
    int lanes;
    Array<float> values;  ///< The shape is (rows, columns, lanes).
  };

  SplineGrid grid_;
  std::vector<SpinTerm> terms_;  ///< The terms are kept without their windows.
  std::vector<Pack> packs_;
};

}  // namespace ringscan
