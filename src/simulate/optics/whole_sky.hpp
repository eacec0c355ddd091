#pragma once

#include "simulate/optics/looks.hpp"
#include "simulate/sky.hpp"

namespace ringscan {

/// All of a sky's a_lm on every rank, in the mission's units, and the maps that have been made of them.
/// Construction and `maps` are collective.
class WholeSky {
 public:
  WholeSky(const Comm& comm, const Mission& mission, const Sky& sky);

  /// On which the ideal signal reads it. The a_lm are in its frame.
  const Grid& grid() const { return grid_; }
  const SkyPower& power() const { return power_; }
  int components() const { return harmonics_.components; }
  /// What the a_lm miss in each pixel of a map file, shape (pixels, components). It is empty for other skies,
  /// and where nothing needs it.
  std::span<const float> detail() const { return detail_; }

  SpinMaps maps(const SplineGrid& grid, std::span<const SpinTerm> terms) const {
    return {comm_, harmonics_, terms, grid};
  }
  /// All maps of a look. Those who ask for the same share them.
  std::shared_ptr<const SpinMaps> maps(const LookKey& key, const Look& look);

  /// Where the a_lm end that the mission needs, of a sky that ends at `most` or of a map on `grid`.
  static int lmax_for(const Mission& mission, int most);
  static int lmax_for(const Mission& mission, const Grid& grid);
  /// Whether the mission needs the `detail` of such a map.
  static bool keeps_detail(const Mission& mission, const Grid& grid);

 private:
  void analyse(const Mission& mission, const SkySlab& map, double to_units);

  Comm comm_;
  Grid grid_;
  Harmonics harmonics_{2, 1};
  SkyPower power_;
  Array<float> detail_;
  std::map<LookKey, std::weak_ptr<const SpinMaps>> made_;
};

}  // namespace ringscan
