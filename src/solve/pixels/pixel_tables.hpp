#pragma once

#include "solve/pixels/crossings.hpp"
#include "solve/pixels/scan_tables.hpp"

namespace ringscan {

/// Keeps the crossings with the owners of the pixels, and a slot for each sample. The baselines then travel
/// to every rank, so it suits few of them. A matrix can be formed from it.
class PixelTables final : public ScanTables {
 public:
  PixelTables(const Comm& comm, SampleSource& source, const MapMakerOptions& options);

  const Timeline& timeline() const override { return samples_; }
  std::span<const double> segment_sigmas() const override { return samples_.segment_sigma; }
  const PixelRoutes& routes() const override { return *table_; }
  const PixelCovariance& covariance() const override { return *covariance_; }
  std::span<Binner> binners() override { return binners_; }
  void add(SampleSource& source, std::size_t segment, const Look& look, double* baseline_sums) override;
  SegmentView view(std::size_t segment, bool of_crossings) override {
    return (of_crossings ? terms_.front().table() : *table_).view(samples_, segment);
  }
  std::span<const double> slot_gain() const override { return terms_.front().slot_gain(); }
  const double* coupling(int64_t pixel) const override {
    const Crossings& term = terms_.front();
    return term.takes_part(pixel) ? term.coupling() + pixel * (samples_.polarised ? 6 : 1) : nullptr;
  }
  const double* fetch_coupled(const Array<double>& pixel_sums) override;
  SkyMap hits() override;
  TableCounts counts() override;

  /// The cuts and the weights; the pixels have gone into the tables.
  const Samples& samples() const { return samples_; }
  const HitTable& table() const { return *table_; }
  const std::vector<Crossings>& terms() const { return terms_; }
  bool crossings_share_table() const { return binners_.size() == 1; }

 private:
  Samples samples_;
  std::shared_ptr<const HitTable> table_;
  std::shared_ptr<const PixelCovariance> covariance_;
  std::vector<Crossings> terms_;
  std::vector<Binner> binners_;
};

}  // namespace ringscan
