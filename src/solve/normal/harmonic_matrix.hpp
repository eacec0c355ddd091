#pragma once

#include <map>

#include "solve/normal/lane_passes.hpp"
#include "solve/normal/sample_matrix.hpp"
#include "solve/templates/noise_harmonics.hpp"

namespace ringscan {

/// The normal matrix of the noise's harmonics, with fused kernels for whole lanes. They go between the
/// harmonics and the slots through a `BandLimit`, and never form a series of samples.
class HarmonicMatrix final : public SampleMatrix {
 public:
  /// The arguments are those of `SampleMatrix`. The harmonics must have no nodes.
  HarmonicMatrix(ScanTables& tables, NoiseHarmonics& harmonics, Array<double> added, double tolerance)
      : SampleMatrix(tables, harmonics, std::move(added), tolerance), harmonics_(harmonics) {}

  void subtract(std::span<Destriping> batch) override;

  /// What solving in lanes adds on a rank with so many amplitudes and segments.
  static double lane_bytes(const TableLoad& crossings, double amplitudes, double segments);

 private:
  bool has_lanes() const override { return true; }
  void prepare_lanes(double factor) const override;
  void bin_lanes(std::size_t term, const float* x, double factor, float* sums) const override;
  PerLane scan_lanes(std::size_t term, const float* sky, const float* x, double factor,
                     float* y) const override;

  /// One of a segment's transforms, with the rows that it adds up.
  struct Transform {
    const BandLimit* band;
    Slab first, second;

    int64_t size() const { return std::max(first.size(), second.size()); }
  };

  LanePass pass_over(const Transform& transform, const SegmentView& view, const float* amplitudes) const;
  /// Returns the lanes of the sum of a transform's rows of x.
  const float* harmonics_of(const Transform& transform, const float* x) const;
  /// Adds T' w (T x - P sky) to y, for a segment that has two transforms. They meet in its samples.
  void scan_through_samples(std::size_t segment, const float* sky, const float* x, float* y) const;
  /// Adds `summed_product_` to the transform's rows of y.
  void add_product(const Transform& transform, float* y) const;
  /// Leaves the binned solution of each realisation in its lane of the slots, and sets its `baselines`.
  void bin_solutions(std::span<Destriping> group) const;
  /// Sets each realisation's `destriped` from those sums.
  void subtract_sums(std::span<Destriping> group) const;

  const NoiseHarmonics& harmonics_;
  mutable std::map<std::pair<HarmonicSet, int64_t>, BandLimit> bands_;
  mutable std::vector<std::vector<Transform>> transforms_;
  mutable Array<float> rounded_diagonal_, grids_;
  /// With a common mode, one segment's summed harmonics and their product lie here, beside a diagonal of
  /// zeros.
  mutable Array<float> summed_, summed_product_, zeros_;
  /// The lanes of one segment's samples, and the numbers of those samples.
  mutable Array<float> samples_;
  mutable Array<int32_t> sample_numbers_;
};

}  // namespace ringscan
