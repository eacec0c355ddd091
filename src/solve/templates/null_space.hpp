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
  /// This rank holds `baselines` of `total`. The baselines of each of its `tied` segments are joined whatever
  /// the crossings. Collective.
  NullSpace(const Comm& comm, const std::vector<Crossings>& terms, int64_t total, Slab baselines,
            std::span<const Segment> tied);
  /// The same from crossings that stay with their samples. It knows only the groups of this rank's baselines.
  NullSpace(const TimeTables& tables, Slab baselines, bool tied_segments);

  /// The group of a baseline, or -1 for one that crosses no other.
  int32_t group_of(int64_t baseline) const { return group_[baseline - first_known_]; }
  const std::vector<double>& group_sizes() const { return sizes_; }
  /// The first groups are numbered alike on all ranks; the others lie on this one.
  std::size_t shared_groups() const { return shared_; }
  /// Over all ranks.
  int64_t group_count() const { return group_count_; }

  /// Makes each group sum to zero, given this rank's baselines. Collective.
  void remove(std::span<double> mine) const;

 private:
  Comm comm_;
  Slab baselines_;
  int64_t first_known_ = 0;
  Array<int32_t> group_;
  std::vector<double> sizes_;
  std::size_t shared_ = 0;
  int64_t group_count_ = 0;
};

}  // namespace ringscan
