#pragma once

#include "solve/templates/baseline_prior.hpp"
#include "solve/templates/null_space.hpp"
#include "solve/templates/template.hpp"

namespace ringscan {

/// The paper's template: one constant for each baseline.
class OffsetTemplate final : public Template {
 public:
  /// With `has_prior`, the offsets have the precision that the segments' noise spectra imply. With
  /// `tied_segments`, all baselines of a segment count as connected. All ranks construct it together, and the
  /// tables must outlive it.
  OffsetTemplate(const ScanTables& tables, bool has_prior, bool tied_segments);

  const Array<double>& weights() const override { return weights_; }
  void add(std::size_t segment, std::span<const double> amplitudes, Series series) override;
  void project(std::size_t segment, Series series, std::span<double> amplitudes) override;
  CoupledDiagonal prior() const override;
  std::vector<Coupling> preconditioner() const override;
  void remove_null_space(std::span<double> amplitudes) const override;
  std::vector<int64_t> slow_rows() const override;

  const Comm& comm() const { return comm_; }
  /// The number of baselines on all ranks together.
  int64_t total_count() const { return total_count_; }
  /// Where this rank's baselines lie among those of all ranks.
  Slab my_rows() const { return my_rows_; }
  /// The groups of baselines that the crossings connect, whatever the prior.
  const NullSpace& null_space() const { return null_space_; }
  /// Null where the offsets are free.
  const BaselinePrior* baseline_prior() const { return prior_ ? &*prior_ : nullptr; }

 private:
  Comm comm_;
  const Timeline& timeline_;
  int64_t total_count_;
  Slab my_rows_;
  NullSpace null_space_;
  Array<double> weights_;
  std::optional<BaselinePrior> prior_;
};

}  // namespace ringscan
