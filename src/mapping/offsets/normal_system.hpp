#pragma once

#include <optional>

#include "mapping/linear_system.hpp"
#include "mapping/offsets/null_space.hpp"
#include "mapping/pixels/pixel_tables.hpp"

namespace ringscan {

/// The matrix C of the baselines' normal equations, as an operator: the sum of the crossings' terms. Its rows
/// lie with the baselines' samples.
class NormalSystem final : public LinearSystem {
 public:
  /// With `tied_segments`, the baselines of one segment count as connected. Collective.
  NormalSystem(const PixelTables& tables, bool tied_segments);

  const Comm& comm() const override { return comm_; }
  int64_t size() const override { return rows_.back().end; }
  const std::vector<Slab>& rows() const { return rows_; }
  Slab my_rows() const { return rows_[comm_.rank()]; }

  const std::vector<Crossings>& terms() const { return terms_; }
  const NullSpace& null_space() const { return *null_space_; }

  /// diag(H' g).
  const Array<double>& row_sizes() const override { return own_weights_; }
  const Array<double>& diagonal() const override { return diagonal_; }

  void apply(std::span<const double> amplitudes, std::span<double> result) const override;
  void remove_null_space(std::span<double> vector) const override { null_space_->remove(vector); }

  /// Every rank's rows of a vector. The result lasts until the next call of this or `apply`. Collective.
  std::span<const double> gather(std::span<const double> mine) const;
  /// This rank's rows of the sum over ranks of whole vectors. Collective.
  void sum_to_rows(std::span<const double> partial, std::span<double> mine) const;

  /// Each rank holds four whole vectors, and with its solver about a dozen of its own rows.
  static double bytes(double baselines, int ranks) {
    return baselines * (sizeof(int32_t) + sizeof(double) * (4 + (ranks > 1 ? 1 : 0) + 12.0 / ranks));
  }

 private:
  Comm comm_;
  std::vector<Slab> rows_;
  const std::vector<Crossings>& terms_;
  std::optional<NullSpace> null_space_;

  Array<double> own_weights_;
  Array<double> diagonal_;
  mutable Array<double> gathered_;
  mutable Array<double> partial_;
};

}  // namespace ringscan
