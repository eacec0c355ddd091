#pragma once

#include "solve/pixels/crossings.hpp"
#include "solve/pixels/scan_tables.hpp"

namespace ringscan {

/// Keeps the crossings with the owners of the pixels, and a slot for each sample. The baselines then travel
/// to every rank, so it suits jobs that have few baselines. A `RowAssembler` forms a matrix from it in one
/// pass.
class PixelTables final : public ScanTables {
 public:
  /// Places all samples of the source, and does not use it afterwards. All ranks construct it together.
  PixelTables(const Comm& comm, SampleSource& source, const MapMakerOptions& options);

  const Timeline& timeline() const override { return samples_; }
  std::span<const double> segment_sigmas() const override { return samples_.segment_sigma; }
  const PixelRoutes& routes() const override { return *table_; }
  const PixelCovariance& covariance() const override { return *covariance_; }
  std::span<Binner> binners() override { return binners_; }
  void add(SampleSource& source, std::size_t segment, const ValuesObserver& observe,
           double* baseline_sums) override;
  bool holds_samples() const override { return true; }
  SegmentView view(std::size_t segment, Table table) override {
    return (table == Table::map ? *table_ : terms_.front().table()).view(samples_, segment);
  }
  bool weighs_evenly() const override {
    return slot_gain().empty() && terms_.front().table().weights.of_sample.empty();
  }
  std::span<const double> slot_gain() const override { return terms_.front().slot_gain(); }
  Array<double> baseline_weights() const override;
  SkyMap hits() override;
  TableCounts counts() override;

  /// Returns the map's hit table.
  const HitTable& table() const { return *table_; }
  /// Returns the terms whose sum is the normal equations. There is one, unless `pairs` weighs samples that
  /// differ in their white noise.
  const std::vector<Crossings>& terms() const { return terms_; }

 private:
  /// Only the timeline and the weights remain here, since the pixels have been moved into the tables.
  Samples samples_;
  std::shared_ptr<const HitTable> table_;
  std::shared_ptr<const PixelCovariance> covariance_;
  std::vector<Crossings> terms_;
  std::vector<Binner> binners_;
};

}  // namespace ringscan
