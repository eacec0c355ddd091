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
  /// The arguments are those of `SampleMatrix`. All ranks construct it together.
  HarmonicMatrix(ScanTables& tables, NoiseHarmonics& harmonics, Array<double> added, double tolerance);

  void subtract(std::span<Destriping> batch) override;

  /// What solving in lanes adds on a rank with so many amplitudes and segments.
  static double lane_bytes(const TableLoad& crossings, double amplitudes, double segments);

 private:
  bool has_lanes() const override { return has_lanes_; }
  void prepare_lanes(double factor) const override;
  void bin_lanes(std::size_t term, const float* x, double factor, float* sums) const override;
  PerLane scan_lanes(std::size_t term, const float* sky, const float* x, double factor,
                     float* y) const override;

  LanePass pass_over(std::size_t segment, const float* amplitudes) const;
  /// Returns the lanes of one segment's harmonics: its own, plus those of the common mode if it has one.
  const float* harmonics_of(std::size_t segment, const float* x) const;
  /// Leaves the binned solution of each realisation in its lane of the slots, and sets its `baselines`.
  void bin_solutions(std::span<Destriping> group) const;
  /// Sets each realisation's `destriped` from those sums.
  void subtract_sums(std::span<Destriping> group) const;

  const NoiseHarmonics& harmonics_;
  bool has_lanes_;
  mutable std::map<std::pair<const HarmonicBasis*, int64_t>, BandLimit> bands_;
  mutable std::vector<const BandLimit*> band_of_segment_;
  mutable Array<float> rounded_diagonal_, grids_;
  /// With a common mode, one segment's summed harmonics and their product lie here, beside a diagonal of
  /// zeros.
  mutable Array<float> summed_, summed_product_, zeros_;
};

}  // namespace ringscan
