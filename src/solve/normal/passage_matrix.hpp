#pragma once

#include "solve/normal/slot_matrix.hpp"
#include "solve/pixels/time_tables.hpp"

namespace ringscan {

/// The normal matrix of offsets, from a hit table that stays with the owners of its samples. It reads the
/// passages alone, and never a sample.
class PassageMatrix final : public SlotMatrix {
 public:
  /// `weights` are those of this rank's baselines. They and the tables must outlive the matrix.
  PassageMatrix(TimeTables& tables, std::span<const double> weights)
      : SlotMatrix(tables, Precision::full), by_time_(tables), weights_(weights) {}

  void start_rhs(Destriping& work) override;
  Array<double> sky_diagonal() const override;
  void describe(LinearSystem& system) const override { system.least_batch = kLeastBatch; }

  /// A single product here is cheaper than the other kernels', so lanes pay only for a larger batch.
  static constexpr int kLeastBatch = 8;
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

  TimeTables& by_time_;
  std::span<const double> weights_;
};

}  // namespace ringscan
