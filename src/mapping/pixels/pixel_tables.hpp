#pragma once

#include "mapping/pixels/crossings.hpp"
#include "parallel/sky_map.hpp"

namespace ringscan {

/// The hit tables of a scan, for the map and for the crossings, and the way of streams into their pixels.
/// What exchanges sums is collective.
class PixelTables {
 public:
  PixelTables(const Comm& comm, SampleSource& source, const MapMakerOptions& options);
  PixelTables(const PixelTables&) = delete;
  PixelTables& operator=(const PixelTables&) = delete;

  const Comm& comm() const { return table_->comm; }
  /// The cuts and the weights; the pixels have gone into the tables.
  const Samples& samples() const { return samples_; }
  const HitTable& table() const { return *table_; }
  const PixelCovariance& covariance() const { return *covariance_; }
  const std::vector<Crossings>& terms() const { return terms_; }
  bool crossings_share_table() const { return binners_.size() == 1; }

  /// The map's binner, then one for each term that has a table of its own.
  std::span<Binner> binners() { return binners_; }
  /// The sums of what was binned last in the pixels of a term, given those in the map's.
  const Array<double>& crossing_sums(std::size_t term, const Array<double>& map_sums);

  SkyMap empty_map() const { return {table_->grid, table_->pixels, table_->stokes, {}}; }
  /// Turns weighted sums into averages.
  void normalise(SkyMap& sums) const;
  SkyMap hits() const;
  /// The paper's M_S: the white noise of each pixel.
  SkyMap sensitivity() const;

 private:
  Samples samples_;
  std::shared_ptr<const HitTable> table_;
  std::shared_ptr<const PixelCovariance> covariance_;
  std::vector<Crossings> terms_;
  std::vector<Binner> binners_;
  Array<double> crossing_sums_;
};

}  // namespace ringscan
