#pragma once

#include "solve/pixels/pixel_covariance.hpp"
#include "sphere/grids/sky_map.hpp"

namespace ringscan {

struct TableCounts {
  double pairs = 0;  ///< Of samples that share a crossing pixel and lie on different baselines, on all ranks.
  int64_t entries = 0;  ///< Of this rank's part of the crossings' table.
  int64_t pixels = 0;   ///< Of the crossings, that this rank owns.
};

/// Where a scan's samples fall, in the map and in the crossings, and the way of streams into those pixels.
/// What exchanges sums is collective.
class ScanTables {
 public:
  ScanTables() = default;
  ScanTables(const ScanTables&) = delete;
  ScanTables& operator=(const ScanTables&) = delete;
  virtual ~ScanTables() = default;

  virtual const Timeline& timeline() const = 0;
  /// The E of each segment, or the least of its samples'.
  virtual std::span<const double> segment_sigmas() const = 0;
  /// Of the map, as is the next.
  virtual const PixelRoutes& routes() const = 0;
  virtual const PixelCovariance& covariance() const = 0;
  /// The map's binner, then one for each further table of the crossings.
  virtual std::span<Binner> binners() = 0;

  using Look = std::function<void(const Values&)>;
  /// Adds a segment of the source to the map's binner, and shows its values to `look`. With `baseline_sums`,
  /// it also goes into those, as F' g w y, and into the other binners.
  virtual void add(SampleSource& source, std::size_t segment, const Look& look, double* baseline_sums) = 0;
  /// Of samples that are kept, in the map's table or in the crossings' first.
  virtual SegmentView view(std::size_t segment, bool of_crossings) = 0;
  /// The crossings' view of any segment, which `source` places again if it is not kept.
  virtual SegmentView crossings_of(SampleSource& /*source*/, std::size_t segment) {
    return view(segment, true);
  }
  /// g of each slot of the crossings, then zero for flagged samples. Empty where all samples have gain 1.
  virtual std::span<const double> slot_gain() const = 0;
  /// K of a crossing pixel that this rank owns, or null if it takes no part.
  virtual const double* coupling(int64_t pixel) const = 0;
  /// K times sums in the crossing pixels, brought to the slots. It lasts until their binner starts again.
  virtual const double* fetch_coupled(const Array<double>& pixel_sums) = 0;
  virtual SkyMap hits() = 0;
  virtual TableCounts counts() = 0;

  const Comm& comm() const { return routes().comm; }
  SkyMap empty_map() const { return {routes().grid, routes().pixels, routes().stokes, {}}; }
  /// The sums of what was binned last in the pixels of a table of the crossings, given those in the map's.
  const Array<double>& crossing_sums(std::size_t term, const Array<double>& map_sums);
  /// Whether the samples of each of this rank's segments weigh the same in the crossings. They must be kept.
  bool weighs_evenly();
  /// Turns weighted sums into averages.
  void normalise(SkyMap& sums) const;
  /// The paper's M_S: the white noise of each pixel.
  SkyMap sensitivity() const;

 private:
  Array<double> crossing_sums_;
};

}  // namespace ringscan
