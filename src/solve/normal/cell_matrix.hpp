#pragma once

#include "solve/normal/normal_matrix.hpp"
#include "solve/pixels/pixel_tables.hpp"

namespace ringscan {

/// The normal matrix of offsets, from a hit table that lies with the owners of its pixels. Every rank holds
/// all the offsets, and visits each of its pixels once for a whole batch.
class CellMatrix final : public NormalMatrix {
 public:
  /// `weights` are those of this rank's baselines. They and the tables must outlive the matrix.
  CellMatrix(PixelTables& tables, std::span<const double> weights);

  void apply(Batch<const double> x, Batch<double> y) const override;
  PerLane apply_rounded(Batch<const float> x, Batch<float> y, double factor) const override;
  void start_rhs(Destriping& work) override;
  void finish_rhs(std::span<Destriping> batch) override;
  void subtract(std::span<Destriping> batch) override;
  SkyMap map_of(std::span<const double> amplitudes) override;
  Array<double> sky_diagonal() const override;
  void describe(LinearSystem& system) const override;

  const std::vector<Crossings>& terms() const { return tables_.terms(); }
  std::span<const double> weights() const { return weights_; }

  /// Each rank holds four vectors of all baselines, and with its solver about a dozen of its own.
  static double bytes(double baselines, int ranks) {
    return baselines * (sizeof(int32_t) + sizeof(double) * (4 + (ranks > 1 ? 1 : 0) + 12.0 / ranks));
  }
  /// What solving in lanes adds to that.
  static double lane_bytes(double baselines) { return 2 * sizeof(float) * lane_count() * baselines; }

 private:
  /// The weighted sums of a stream in the pixels of a table, and this rank's rows of its right-hand side.
  struct SumsAndRhs {
    std::span<const double> pixel_sums;
    std::span<double> rhs;
  };

  int64_t size() const { return rows_.back().end; }
  /// Joins every rank's rows of a vector. The result lasts until the next call.
  std::span<const double> gather(std::span<const double> mine) const;
  /// Calls `work(some of the first `count` members, the width of their batch)` for groups that share a pass.
  template <class Work>
  void in_groups(int64_t count, Work work) const;
  /// Joins every rank's rows of a batch.
  Array<double> gather_lanes(Batch<const double> mine) const;
  /// Returns this rank's rows of the sum over ranks of one lane. The result lasts until the next call.
  std::span<const double> sum_lane(Batch<const double> partial, int lane) const;
  /// Subtracts H' K times the sums from each right-hand side, for one term of the crossings.
  void subtract_scanned_sums(const Crossings& term, std::span<const SumsAndRhs> batch) const;

  PixelTables& tables_;
  Comm comm_;
  std::vector<Slab> rows_;
  std::span<const double> weights_;
  int exact_width_;
  mutable Array<double> gathered_, partial_, mine_;
  /// The largest weight among each term's cells on this rank, by which the lanes divide them.
  mutable std::vector<double> largest_weights_;
  mutable Array<float> gathered_lanes_, partial_lanes_;
};

}  // namespace ringscan
