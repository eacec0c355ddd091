#pragma once

#include "solve/algebra/distributed_matrix.hpp"
#include "solve/covariance/weighed_segments.hpp"

namespace ringscan {

/// The covariance between all pixels of the noise in a map-maker's map, for the segments' spectra. Rows are
/// all pixels of I, then those of Q and U. All calls but the static ones are collective.
class MapCovariance {
 public:
  /// The map-maker must keep its samples. `detector_sigmas` are as for `WeighedSegments`.
  MapCovariance(MapMaker& map_maker, const MapMakerOptions& options, SampleSource& source,
                std::vector<double> detector_sigmas);

  int64_t size() const { return stokes_ * std::ssize(segments_.map_unknowns()); }
  /// Shows each row of an observed pixel to one rank.
  void for_each_row(const std::function<void(int64_t row, std::span<const double> values)>& visit);

  /// Throws `InputError` if the grids are too fine.
  static void require_coarse(const MapGrids& grids);
  /// On the busiest rank.
  static double bytes(const MapGrids& grids, int ranks);

 private:
  WeighedSegments segments_;
  int stokes_;
  DistributedMatrix covariance_;
};

}  // namespace ringscan
