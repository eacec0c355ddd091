#include "mapping/offsets/null_space.hpp"

#include <numeric>

namespace ringscan {
namespace {

// Disjoint sets, each named by its lowest member, so that all ranks come to the same names.
class Sets {
 public:
  explicit Sets(int64_t count) : parent_(count) { std::iota(parent_.begin(), parent_.end(), 0); }

  int32_t find(int32_t member) {
    while (parent_[member] != member) member = parent_[member] = parent_[parent_[member]];
    return member;
  }

  /// Whether the two were apart.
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

Array<int32_t> merge_over_ranks(const Comm& comm, Sets& sets, int64_t count) {
  Array<int32_t> lowest(count);
  for (bool changed = true; changed;) {
    for (int32_t i = 0; i < count; ++i) lowest[i] = sets.find(i);
    comm.combine(lowest, MPI_MIN);
    changed = false;
    for (int32_t i = 0; i < count; ++i) changed = sets.join(i, lowest[i]) || changed;
    changed = comm.any(changed);
  }
  return lowest;
}

}  // namespace

NullSpace::NullSpace(const Comm& comm, const std::vector<Crossings>& terms, int64_t total, Slab baselines,
                     std::span<const Segment> tied)
    : comm_(comm), baselines_(baselines) {
  Sets sets(total);
  for (const Segment& segment : tied) {
    for (int64_t b = segment.baselines.begin + 1; b < segment.baselines.end; ++b) {
      sets.join(static_cast<int32_t>(baselines.begin + b - 1), static_cast<int32_t>(baselines.begin + b));
    }
  }
  // All terms have the same cells.
  const HitTable& table = terms.front().table();
  for (int64_t p = 0; p < table.pixels.size(); ++p) {
    if (!terms.front().takes_part(p)) continue;
    for (int32_t c = table.first_cell[p] + 1; c < table.first_cell[p + 1]; ++c) {
      sets.join(table.cells[c - 1].baseline, table.cells[c].baseline);
    }
  }

  const Array<int32_t> lowest = merge_over_ranks(comm, sets, total);
  group_.assign(total, -1);
  for (int32_t b = 0; b < total; ++b) {
    if (lowest[b] == b) continue;
    if (group_[lowest[b]] < 0) {
      group_[lowest[b]] = static_cast<int32_t>(sizes_.size());
      sizes_.push_back(1);
    }
    group_[b] = group_[lowest[b]];
    ++sizes_[group_[b]];
  }
}

void NullSpace::remove(std::span<double> mine) const {
  const int32_t* group = group_.data() + baselines_.begin;
  std::vector<double> means(sizes_.size(), 0);
  // Groups come in long runs, and a sum in a register is much faster than one in memory.
  for (std::size_t i = 0; i < mine.size();) {
    const int32_t current = group[i];
    double sum = 0;
    for (; i < mine.size() && group[i] == current; ++i) sum += mine[i];
    if (current >= 0) means[current] += sum / sizes_[current];
  }
  comm_.combine(means);
  for (std::size_t i = 0; i < mine.size(); ++i) mine[i] = group[i] < 0 ? 0 : mine[i] - means[group[i]];
}

}  // namespace ringscan
