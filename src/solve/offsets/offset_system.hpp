#pragma once

#include <optional>

#include "solve/linear_system.hpp"
#include "solve/offsets/null_space.hpp"

namespace ringscan {

/// The matrix C of the baselines' normal equations, as an operator; see `Crossings`. Its rows lie with the
/// baselines' samples.
class OffsetSystem : public LinearSystem {
 public:
  const Comm& comm() const override { return comm_; }
  int64_t size() const override { return rows_.back().end; }
  const std::vector<Slab>& rows() const { return rows_; }
  Slab my_rows() const { return rows_[comm_.rank()]; }
  const NullSpace& null_space() const { return *null_space_; }

  /// diag(H' g).
  const Array<double>& row_sizes() const override { return own_weights_; }
  const Array<double>& diagonal() const override { return diagonal_; }
  void remove_null_space(std::span<double> vector) const override { null_space_->remove(vector); }

 protected:
  explicit OffsetSystem(const ScanTables& tables)
      : comm_(tables.comm()),
        rows_(comm_.slabs_from_sizes(tables.timeline().baseline_count())),
        own_weights_(my_rows().size(), 0),
        diagonal_(my_rows().size(), 0) {}

  /// For when `diagonal_` holds that of -H' K H.
  void complete_diagonal() {
    for (std::size_t i = 0; i < diagonal_.size(); ++i) {
      // Where a baseline crosses nothing, the two parts cancel and leave rounding of either sign.
      diagonal_[i] = std::max(own_weights_[i] + diagonal_[i], 1e-6 * own_weights_[i]);
      if (diagonal_[i] == 0) diagonal_[i] = 1;
    }
  }

  Comm comm_;
  std::vector<Slab> rows_;
  std::optional<NullSpace> null_space_;
  Array<double> own_weights_;
  Array<double> diagonal_;
};

}  // namespace ringscan
