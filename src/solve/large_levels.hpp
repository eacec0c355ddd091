#pragma once

#include "solve/normal/destriping.hpp"
#include "solve/priors/levels.hpp"

namespace ringscan {

/// Keeps the zero levels of detectors and files away from the solver. Every fit leaves them free, but the
/// solver's tolerance is relative to the right-hand side, so that a level of 300 K would leave microkelvins
/// in the map. Levels that stand out are therefore estimated from the streams' means, and only the rest is
/// solved for. All ranks make every call together.
class LargeLevels {
 public:
  /// `weights` are those of the baselines in the crossings. They and the timeline must outlive this object.
  LargeLevels(const Comm& comm, const Timeline& timeline, std::span<const double> weights);

  /// Sets `work.levels` from `work.baseline_sums`, with a mean of zero. It leaves them empty unless the
  /// levels differ more from each other than the baselines' means do within a level.
  void find(Destriping& work) const;
  /// Gives each baseline that a mask has kept out of the fit the fitted mean of its level, in `work.levels`.
  void extend_to_unfitted(Destriping& work) const;

 private:
  /// Calls `work(baseline, its level)` for each of this rank's baselines.
  template <class Work>
  void for_each_baseline(Work work) const;
  /// Returns the weighted mean in each level, where `sum(baseline)` is a baseline's weighted sum.
  template <class Sum>
  std::vector<double> means_of(Sum sum) const;

  Comm comm_;
  const Timeline& timeline_;
  std::span<const double> weights_;
  Levels levels_;
  std::vector<double> level_weights_;
};

}  // namespace ringscan
