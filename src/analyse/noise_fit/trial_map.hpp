#pragma once

#include <functional>

#include "solve/map_maker.hpp"

namespace ringscan {

/// Maps streams with short baselines and a prior, and shows what the map leaves of them.
///
/// The sky leaves the streams exactly whatever the offsets are, and twins learn what becomes of the noise. So
/// the offsets are solved only roughly, but as well for the twins as for the data. All ranks make each call
/// together.
class TrialMap {
 public:
  /// The crossings of `placed` must be found on the grid of its map. It must outlive this.
  TrialMap(const Comm& comm, SampleSource& placed, const MapMakerOptions& options);

  /// Maps the data, which also sets how far their twins are solved. If the solver fails, that is a
  /// `FitFailure` for a twin, and for data if they `have_set_prior`. Otherwise the settings are at fault.
  void map_data(SampleSource& streams, bool have_set_prior);
  void map_twin(SampleSource& streams);
  /// Whether the data were solved far enough, given that their white noise is this multiple of the weights'.
  bool is_converged(double white_scale) const;

  /// Shows each segment of the streams that were mapped last, less that map. Samples that take no part in the
  /// crossings are NaN. `visit` may change the values.
  void for_each_residual(SampleSource& streams,
                         const std::function<void(std::size_t segment, std::span<double> values)>& visit);

  const SkyMap& map() const { return work_.destriped; }
  /// Its inverse is about the share of the samples that the map can fit.
  double hits_for_each_unknown() const { return hits_for_each_unknown_; }
  /// This rank's entries in the table of crossings.
  int64_t entries() const { return map_maker_.counts().entries; }

 private:
  /// Returns the norm of the right-hand side.
  double bin(SampleSource& streams);
  void solve(double norm);

  MapMaker map_maker_;
  Destriping work_;
  double hits_for_each_unknown_ = 0;
  double white_norm_ = 0;  ///< White noise of the weights' level gives the right-hand side about this norm.
  double goal_ = 0;        ///< The solver stops at a residual of this norm.
};

}  // namespace ringscan
