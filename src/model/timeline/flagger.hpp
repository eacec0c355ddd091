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

/// Loses samples and scales their noise, by rule and at random. A segment's cost follows the rules that
/// touch it, however many others there are and in whatever order the segments come.
class Flagger {
 public:
  /// `timeline` must outlive it.
  Flagger(FlagOptions options, const Timeline& timeline);

  void flag(std::size_t segment, FlagPlace place, Placement& placement) const;
  void scale_noise(std::size_t segment, FlagPlace place, WhiteLevel& white) const;

 private:
  /// The detectors, rings and samples that a rule, several rules or a segment span.
  struct Extent {
    Slab detectors, rings, samples;

    static Extent of(const FlagRule& rule);
    Extent joined(const Extent& other) const;
    bool meets(const Extent& other) const;
  };

  /// Calls `apply(rule, its samples within the segment)`.
  template <class Apply>
  void for_rules(std::size_t segment, FlagPlace place, Apply apply) const;
  /// Calls `visit(rule)` for those of a node's rules that meet `wanted`, in order.
  template <class Visit>
  void search(std::size_t node, const Extent& wanted, Visit visit) const;

  FlagOptions options_;  ///< Its rules are sorted by detector, rings and first sample.
  const Timeline& timeline_;
  /// A binary tree over the rules, with the root at 1 and the children of node n at 2n and 2n + 1. Its second
  /// half are the leaves, which each span a few consecutive rules.
  std::vector<Extent> extents_;
};

}  // namespace ringscan
