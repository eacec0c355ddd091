#pragma once

#include <memory>

#include "model/timeline/sample_source.hpp"
#include "solve/lane_system.hpp"
#include "solve/linear_system.hpp"
#include "sphere/grids/sky_map.hpp"

namespace ringscan {

/// One set of streams on its way through the map-maker. Reusing one saves its allocations. Until it has been
/// destriped, it holds only sums.
struct Destriping {
  SkyMap total;      ///< M_T, from the first stream.
  SkyMap white;      ///< M_W, from the second if there is one.
  SkyMap destriped;  ///< M_D: M_T less the map of what was fitted.
  Equations equations;
  Array<double> baselines;      ///< The mean of what was fitted, over each baseline.
  Array<double> baseline_sums;  ///< F' g w y; see `Crossings`.
  /// Whether `levels` are in use, which is the same on all ranks.
  bool has_levels = false;
  Array<double> levels;  ///< The part of `baselines` that is not in the solution; see `LargeLevels`.
};

/// What is fitted to the streams, and taken from their maps: plain offsets, or templates. All but `add` is
/// collective.
class Fit {
 public:
  virtual ~Fit() = default;

  virtual const LinearSystem& system() const = 0;
  /// The same system in lanes, or on all ranks null.
  virtual std::unique_ptr<LaneSystem> make_lanes() const { return nullptr; }
  /// Sees each segment while it is binned.
  virtual void add(std::size_t /*segment*/, const Values& /*values*/) {}
  /// The part of the right-hand side that needs what the next stream will overwrite.
  virtual void start_rhs(Destriping& work) = 0;
  virtual void finish_rhs(std::span<Destriping> /*batch*/) {}
  /// The right-hand side of a stream that has these values in its baselines, and no noise. They must not
  /// vary within a segment where the fit ties its baselines.
  virtual void rhs_of_levels(std::span<const double> levels, std::span<double> rhs) {
    system().apply(levels, rhs);
  }
  /// Sets `destriped` and `baselines` from the solutions, once `total` is a map.
  virtual void subtract(std::span<Destriping> batch) = 0;
  /// The map that any solution would subtract.
  virtual SkyMap map_of(std::span<const double> solution) = 0;
  /// What was fitted to one segment of `work`, if that is more than its `baselines`. Valid until the next
  /// call, and not collective.
  virtual std::span<const double> fitted(std::size_t /*segment*/, const Destriping& /*work*/) { return {}; }
};

}  // namespace ringscan
