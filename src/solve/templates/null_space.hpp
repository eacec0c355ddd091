#pragma once

#include <span>
#include <vector>

#include "solve/pixels/crossings.hpp"
#include "solve/pixels/time_tables.hpp"

namespace ringscan {

/// The groups of baselines that crossings tie together. A constant on one group changes no difference at
/// a crossing, so each group is a null vector of the normal matrix.
class NullSpace {
 public:
  /// Finds the groups from crossings that lie with the owners of their pixels. This rank holds `baselines`,
  /// out of `total`. The baselines of each of its `tied` segments are joined whatever the crossings. All
  /// ranks construct it together.
  NullSpace(const Comm& comm, const std::vector<Crossings>& terms, int64_t total, Slab baselines,
            std::span<const Segment> tied);
  /// Finds the groups from crossings that stay with their samples, and then knows only the groups of this
  /// rank's `baselines`. With `tied_segments`, the baselines of each segment are joined whatever the
  /// crossings. All ranks construct it together.
  NullSpace(const TimeTables& tables, Slab baselines, bool tied_segments);

  /// Returns the group of a baseline, or -1 if it is tied to no other. Baselines are numbered through all
  /// ranks.
  int32_t group_of(int64_t baseline) const { return group_[baseline - first_known_]; }
  /// Returns the number of baselines, on all ranks together, in each group that this rank knows.
  const std::vector<double>& group_sizes() const { return sizes_; }
  /// Returns how many of the first groups are numbered alike on all ranks. The others lie wholly on this
  /// rank.
  std::size_t shared_groups() const { return shared_; }
  /// Returns the number of groups on all ranks together.
  int64_t group_count() const { return group_count_; }

  /// Subtracts each group's mean from this rank's baselines, and zeroes those that have no group. All ranks
  /// call it together.
  void remove(std::span<double> mine) const;

 private:
  Comm comm_;
  Slab baselines_;
  /// The baseline that the first entry of `group_` belongs to.
  int64_t first_known_ = 0;
  Array<int32_t> group_;
  std::vector<double> sizes_;
  std::size_t shared_ = 0;
  int64_t group_count_ = 0;
};

}  // namespace ringscan
