#pragma once

#include "model/timeline/sample_source.hpp"

namespace ringscan {

/// A range of samples in a range of rings that is lost, or noisier than the rest.
struct FlagRule {
  Slab rings;
  Slab samples;
  int detector = -1;  ///< The detector's place among the selected ones; negative for all of them.
  bool lost = true;
  double noise_factor = 1;  ///< It multiplies the white noise and its level E, unless the samples are lost.
};

struct FlagOptions {
  double ring_fraction = 0;
  double sample_fraction = 0;
  std::uint64_t seed = 1;
  std::vector<FlagRule> rules{};

  bool has_noise_factors() const { return !std::ranges::all_of(rules, &FlagRule::lost); }
};

/// Where a segment lies, in the terms of the rules. In a continuous scan an observation stands for a ring.
struct FlagPlace {
  int64_t ring = 0;
  int64_t first_sample = 0;
  std::uint32_t detector_id = 0;  ///< The `Detector::id`, which keys the random flags.
};

/// Loses samples and scales their noise, by rule and at random. Rings are cheapest in order.
class Flagger {
 public:
  /// `timeline` must outlive it.
  Flagger(FlagOptions options, const Timeline& timeline);

  void flag(std::size_t segment, FlagPlace place, Placement& placement);
  void scale_noise(std::size_t segment, FlagPlace place, WhiteLevel& white);

 private:
  /// Calls `apply(rule, its samples within the segment)`.
  template <class Apply>
  void for_rules(std::size_t segment, FlagPlace place, Apply apply);

  FlagOptions options_;  ///< Its rules are sorted by their first ring.
  const Timeline& timeline_;
  int64_t ring_ = 0;
  std::size_t next_rule_ = 0;
  std::vector<FlagRule> active_;
};

}  // namespace ringscan
