#pragma once

#include <algorithm>
#include <cstdint>
#include <numeric>

#include "base/array.hpp"

namespace ringscan {

/// A union-find structure over the numbers from 0. Each set is named by its lowest member, so that all ranks
/// come to the same names.
class DisjointSets {
 public:
  explicit DisjointSets(int64_t count) : parent_(count) { std::iota(parent_.begin(), parent_.end(), 0); }

  /// Returns the lowest member of the set that holds `member`.
  int32_t find(int32_t member) {
    while (parent_[member] != member) member = parent_[member] = parent_[parent_[member]];
    return member;
  }

  /// Merges the sets of two members, and returns whether they were apart.
  bool join(int32_t a, int32_t b) {
    if (parent_[a] == parent_[b]) return false;
    a = find(a);
    b = find(b);
    parent_[std::max(a, b)] = std::min(a, b);
    return a != b;
  }

 private:
  Array<int32_t> parent_;
};

}  // namespace ringscan
