#pragma once

#include "mapping/pixels/pixel_covariance.hpp"
#include "parallel/sky_map.hpp"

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
  virtual SkyMap hits() = 0;
  virtual TableCounts counts() = 0;

  const Comm& comm() const { return routes().comm; }
  SkyMap empty_map() const { return {routes().grid, routes().pixels, routes().stokes, {}}; }
  /// Turns weighted sums into averages.
  void normalise(SkyMap& sums) const;
  /// The paper's M_S: the white noise of each pixel.
  SkyMap sensitivity() const;
};

}  // namespace ringscan
