#pragma once

#include "solve/lane_system.hpp"
#include "solve/templates/lane_passes.hpp"
#include "solve/templates/noise_harmonics.hpp"

namespace ringscan {

/// The system of a `TemplateFit` of noise harmonics without a common mode, in lanes.
class HarmonicLanes final : public LaneSystem {
 public:
  /// Both must outlive it. Collective.
  HarmonicLanes(ScanTables& tables, const NoiseHarmonics& harmonics, double error);

  double unit() const override { return unit_; }
  std::optional<double> error() const override { return error_; }
  PerLane apply(const float* vector, float* result) override;
  std::vector<int64_t> free_offsets() const override;
  std::span<const int64_t> tied_rows() const override;
  void precondition_tied(const float* residual, float* result) override;
  bool subtract(std::span<Destriping> batch) override;

  static double bytes(const TableLoad& crossings, double amplitudes, double segments);

 private:
  /// The offsets that have a prior in time.
  std::span<const int64_t> tie_places() const { return harmonics_.well_crossed(); }
  LanePass pass_over(std::size_t segment, const float* amplitudes);
  /// Leaves the sums of a solution in each lane of the slots, and sets `baselines`.
  void bin_solutions(std::span<Destriping> group);
  /// Sets `destriped` from those sums.
  void subtract_sums(std::span<Destriping> group);
  /// Turns the sums in the slots into the sky there.
  void couple();
  /// One lane of the tied rows.
  std::span<const double> tied_part(const float* vector, int lane);

  ScanTables& tables_;
  const NoiseHarmonics& harmonics_;
  const PixelRoutes& routes_;
  double error_;
  bool with_series_;          ///< Whether T' w T is more than its diagonal.
  bool is_tie_firm_ = false;  ///< Otherwise its offsets are preconditioned like free ones, which is faster.
  double unit_;
  std::map<std::pair<const HarmonicBasis*, int64_t>, BandLimit> bands_;
  std::vector<const BandLimit*> band_of_;  ///< Each segment.
  Array<float> diagonal_, couplings_, grids_, sums_, arrived_;
  Array<double> tied_, tied_result_;
};

}  // namespace ringscan
