#pragma once

#include <span>
#include <vector>

#include "mapping/pixels/crossings.hpp"

namespace ringscan {

/// The groups of baselines that crossings tie together. A constant on one group changes no difference at
/// a crossing, so each group is a null vector of the normal matrix.
class NullSpace {
 public:
  /// This rank holds `baselines` of `total`. The baselines of each of its `tied` slabs (local numbers) are
  /// joined whatever the crossings. Collective.
  NullSpace(const Comm& comm, const std::vector<Crossings>& terms, int64_t total, Slab baselines,
            std::span<const Segment> tied);

  /// The group of any baseline, or -1 for one that crosses no other.
  int32_t group_of(int64_t baseline) const { return group_[baseline]; }
  const std::vector<double>& group_sizes() const { return sizes_; }

  /// Makes each group sum to zero, given this rank's baselines. Collective.
  void remove(std::span<double> mine) const;

 private:
  Comm comm_;
  Slab baselines_;
  Array<int32_t> group_;
  std::vector<double> sizes_;
};

}  // namespace ringscan
