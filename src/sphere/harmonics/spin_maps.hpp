#pragma once

#include <algorithm>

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
    for (Array<float>* part : {&fixed, &cosine, &sine}) {
      part->resize(part == &fixed || polarised ? count : 0);
      std::fill_n(part->data(), part->size(), 0.0F);
    }
  }
};

/// Holds the maps of a few `SpinTerm`s, whole on every rank, and interpolates them in any direction. Their
/// fields lie side by side, to be interpolated in one vector.
class SpinMaps {
 public:
  static constexpr int kMostFields = 16;

  /// `terms` must be sorted by rising spin, and have at most `kMostFields` fields. The ranks share the
  /// transforms, so every rank must construct it.
  SpinMaps(const Comm& comm, const Harmonics& sky, std::span<const SpinTerm> terms, const SplineGrid& grid);

  /// Sets `signal` to the sum of the terms at each of the `sights`. Each term's windows count as multiplied
  /// by its weight, which is real for a term of one field.
  void read(const BeamPointings& sights, std::span<const std::complex<float>> weights,
            BeamSignal& signal) const;
  bool holds(std::span<const SpinTerm> terms, const SplineGrid& grid) const {
    return grid == grid_ && std::ranges::equal(terms, terms_);
  }

  /// Returns the memory that the maps of this many fields keep.
  static double bytes(const SplineGrid& grid, int fields) { return grid.field_bytes() * lanes_for(fields); }
  /// Returns the memory that is added while the maps are made.
  static double making_bytes(const SplineGrid& grid, std::span<const SpinTerm> terms);

 private:
  static int lanes_for(int fields) { return fields <= 1 ? fields : fields <= 4 ? 4 : fields <= 8 ? 8 : 16; }

  float* row(int64_t j) { return &values_[j * grid_.columns() * lanes_]; }
  /// Until a row is made, its memory holds its waves in the shape (batches of orders, fields, orders).
  std::complex<float>* waves_of_row(int64_t j) { return reinterpret_cast<std::complex<float>*>(row(j)); }
  /// Fills the waves of all rows. The ranks take the batches of orders in turn.
  void find_waves(const Comm& comm, const Harmonics& sky, SplineFilter& filter);

  SplineGrid grid_;
  std::vector<SpinTerm> terms_;
  int lanes_;
  Array<float> values_;  ///< The shape is (rows, columns, lanes).
};

}  // namespace ringscan
