#pragma once

#include "solve/normal/destriping.hpp"
#include "solve/priors/levels.hpp"

namespace ringscan {

/// Keeps the zero levels of detectors and files away from the solver. Every fit leaves them free, but its
/// tolerance is relative to the right-hand side, so that a level of 300 K would leave microkelvins in the
/// map. Levels that stand out are therefore estimated from the streams' means, and only the rest is solved
/// for. All calls are collective.
class LargeLevels {
 public:
  /// `weights` are those of the baselines in the crossings. Both must outlive it.
  LargeLevels(const Comm& comm, const Timeline& timeline, std::span<const double> weights);

  /// Sets `work.levels` from its `baseline_sums`, with a mean of zero. It leaves them empty unless they vary
  /// more than the baselines' means do within them.
  void find(Destriping& work) const;
  /// Sets `work.levels`, for the baselines that a mask has kept out of the fit, to their level's fitted mean.
  void extend_to_unfitted(Destriping& work) const;

 private:
  /// Calls `work(baseline, its level)`.
  template <class Work>
  void for_each_baseline(Work work) const;
  /// The weighted mean in each level, from each baseline's weighted sum.
  template <class Sum>
  std::vector<double> means_of(Sum sum) const;

  Comm comm_;
  const Timeline& timeline_;
  std::span<const double> weights_;
  Levels levels_;
  std::vector<double> level_weights_;
};

}  // namespace ringscan
