#pragma once

#include "solve/algebra/distributed_matrix.hpp"
#include "solve/covariance/weighed_segments.hpp"

namespace ringscan {

/// The covariance between all pixels of the noise in a map-maker's map, for the spectra that the segments
/// state. Its rows are all pixels of I, then those of Q and of U. All ranks must make it and read it
/// together.
class MapCovariance {
 public:
  /// The map-maker must keep its samples. Each detector's correlated noise is relative to its entry in
  /// `detector_sigmas`, or if there are none to the white level of each segment.
  MapCovariance(MapMaker& map_maker, const MapMakerOptions& options, SampleSource& source,
                std::vector<double> detector_sigmas);

  int64_t size() const { return stokes_ * std::ssize(segments_.map_unknowns()); }
  /// Shows each row of an observed pixel to one rank. The columns of unobserved pixels are zero.
  void for_each_row(const std::function<void(int64_t row, std::span<const double> values)>& visit);

  /// Throws `InputError` if the grids are too fine.
  static void require_coarse(const MapGrids& grids);
  /// The memory that it takes on the busiest rank.
  static double bytes(const MapGrids& grids, int ranks);

 private:
  WeighedSegments segments_;
  int stokes_;
  DistributedMatrix covariance_;
};

}  // namespace ringscan
