#pragma once

#include <map>

#include "solve/normal/slot_lanes.hpp"
#include "solve/normal/slot_matrix.hpp"
#include "solve/pixels/time_tables.hpp"

namespace ringscan {

/// The normal matrix of offsets, from a hit table that stays with the owners of its samples. It reads the
/// passages alone, and never a sample.
class PassageMatrix final : public SlotMatrix {
 public:
  /// `weights` are those of this rank's baselines. They and the tables must outlive the matrix.
  /// All ranks construct it together.
  PassageMatrix(TimeTables& tables, std::span<const double> weights)
      : SlotMatrix(tables, Precision::full),
        by_time_(tables),
        weights_(weights),
        exact_width_(agreed_exact_width(tables.comm())) {}

  void apply(Batch<const double> x, Batch<double> y) const override;
  void start_rhs(Destriping& work) override;
  void finish_rhs(std::span<Destriping> batch) override;
  void subtract(std::span<Destriping> batch) override;
  Array<double> sky_diagonal() const override;
  void describe(LinearSystem& system) const override {
    system.least_batch = kLeastBatch;
    system.exact_width = exact_width_;
  }

  /// What solving in lanes takes for the sums, the strokes and one batch of doubles.
  static double lane_bytes(const TableLoad& crossings, double own_baselines) {
    return SlotMatrix::lane_bytes(crossings) +
           (sizeof(float) * lane_count() + sizeof(Stroke) / 4.0) * own_baselines;
  }
  /// With its solver, a rank holds about a dozen vectors of its own baselines.
  static double bytes(double own_baselines) { return sizeof(double) * 13.5 * own_baselines; }

 private:
  std::size_t term_count() const override { return by_time_.term_count(); }
  void bin(std::size_t term, std::span<const double> x, Precision precision, Binner& binner) const override;
  void scan(std::size_t term, const double* sky, std::span<const double> x, Precision precision,
            std::span<double> y) const override;
  void bin_for_map(std::span<const double> x, Precision precision, Binner& binner,
                   Array<double>& means) const override;
  bool has_lanes() const override { return true; }
  void bin_lanes(std::size_t term, const float* x, double factor, float* sums) const override;
  PerLane scan_lanes(std::size_t term, const float* sky, const float* x, double factor,
                     float* y) const override;

  template <class Real>
  StrokePass<Real> pass_over(const PassageTable& table, double factor) const;
  /// Calls `in_lanes` for groups of the batch that fill a register of doubles, and `singly` for the rest.
  template <class InLanes, class Singly>
  void in_groups(std::span<Destriping> batch, InLanes in_lanes, Singly singly) const;
  /// Returns the sums of a table and those that arrive, as room for a register of doubles.
  std::pair<double*, double*> exact_slots(const PassageTable& table) const;
  void subtract_coupled_sums(std::size_t term, Destriping& work);

  TimeTables& by_time_;
  std::span<const double> weights_;
  int exact_width_;
  /// A table gets its strokes for the first batch in lanes.
  mutable std::map<const PassageTable*, std::vector<Stroke>> strokes_;
};

}  // namespace ringscan
