#include "solve/templates/null_space.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "solve/templates/disjoint_sets.hpp"

namespace ringscan {
namespace {

// Joins the sets that any rank has joined, and returns the lowest member of each member's set.
Array<int32_t> merge_over_ranks(const Comm& comm, DisjointSets& sets, int64_t count) {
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

// This is a shortcut for when the slots of each rank all belong to one set, which this rank calls `name`. It
// is then enough to know which ranks meet in a pixel. Returns the name on the first rank that is tied to this
// one.
int64_t lowest_of_connected_ranks(const TimeTables& tables, int64_t name) {
  const PassageTable& table = tables.crossings();
  const Comm& comm = table.comm;
  DisjointSets ranks(comm.size());
  Array<int32_t> last_visitor(table.pixels.size(), -1);
  for (int32_t rank = 0; rank < comm.size(); ++rank) {
    const Slab slots = table.routes->incoming()[rank];
    for (int64_t i = slots.begin; i < slots.end; ++i) {
      const int32_t pixel = table.arriving_pixel[i], earlier = std::exchange(last_visitor[pixel], rank);
      if (earlier >= 0 && tables.coupling(pixel) != nullptr) ranks.join(earlier, rank);
    }
  }
  return comm.gather(name)[merge_over_ranks(comm, ranks, comm.size())[comm.rank()]];
}

// Returns for each of this rank's baselines the lowest baseline, of any rank, that it is tied to. That number
// is the name of its set. Each rank joins its own baselines, and the names then travel through the pixels
// until none can be lowered.
Array<int64_t> lowest_connected(const TimeTables& tables, Slab baselines, bool tied_segments) {
  const PassageTable& table = tables.crossings();
  DisjointSets sets(baselines.size());
  Array<int32_t> last_visitor(table.slot_count, -1);
  int32_t b = 0;
  for (const Passages& passages : table.segments()) {
    for (std::size_t k = 0; k < passages.ends.size(); ++k, ++b) {
      if (tied_segments && k > 0) sets.join(b - 1, b);
      for_each_slot<1>(passages, k, last_visitor.data(), [&, b](int64_t i, int32_t* latest) {
        if (!tables.takes_part(passages.slot[i])) return;
        // A slot that has had no visitor holds -1. As an unsigned number that is above `b`, so the baseline
        // is joined to itself without a branch.
        sets.join(static_cast<int32_t>(std::min<uint32_t>(std::exchange(*latest, b), b)), b);
      });
    }
  }
  int32_t first_set = INT32_MAX, last_set = -1;
  for (int32_t& each : last_visitor) {
    if (each < 0) continue;
    each = sets.find(each);
    first_set = std::min(first_set, each);
    last_set = std::max(last_set, each);
  }

  Array<int64_t> names(baselines.size());
  std::iota(names.begin(), names.end(), baselines.begin);
  const bool has_several_sets = table.comm.any(first_set < last_set);
  if (!has_several_sets && table.comm.size() > 1) {
    const int64_t name = lowest_of_connected_ranks(tables, baselines.begin + last_set);
    if (last_set >= 0) names[last_set] = name;
  }
  for (bool was_lowered = has_several_sets && table.comm.size() > 1; was_lowered;
       was_lowered = table.comm.any(was_lowered)) {
    Array<int64_t> of_slot(table.slot_count), of_pixel(table.pixels.size(), INT64_MAX);
    std::ranges::transform(last_visitor, of_slot.begin(),
                           [&](int32_t set) { return set < 0 ? INT64_MAX : names[set]; });
    of_slot = table.routes->send(of_slot);
    for (std::size_t i = 0; i < of_slot.size(); ++i)
      of_pixel[table.arriving_pixel[i]] = std::min(of_pixel[table.arriving_pixel[i]], of_slot[i]);
    release(of_slot);
    of_slot = table.ask<int64_t>(1, [&](int32_t pixel, int64_t* name) { *name = of_pixel[pixel]; });
    was_lowered = false;
    for (int32_t slot = 0; slot < table.slot_count; ++slot) {
      if (last_visitor[slot] < 0 || of_slot[slot] >= names[last_visitor[slot]]) continue;
      names[last_visitor[slot]] = of_slot[slot];
      was_lowered = true;
    }
  }
  for (int32_t each = 0; each < baselines.size(); ++each) names[each] = names[sets.find(each)];
  return names;
}

}  // namespace

NullSpace::NullSpace(const Comm& comm, const std::vector<Crossings>& terms, int64_t total, Slab baselines,
                     std::span<const Segment> tied)
    : comm_(comm), baselines_(baselines) {
  DisjointSets sets(total);
  for (const Segment& segment : tied) {
    for (int64_t b = segment.baselines.begin + 1; b < segment.baselines.end; ++b) {
      sets.join(static_cast<int32_t>(baselines.begin + b - 1), static_cast<int32_t>(baselines.begin + b));
    }
  }
  // All terms have the same cells, so the first stands for them all.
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
  shared_ = sizes_.size();
  group_count_ = std::ssize(sizes_);
}

NullSpace::NullSpace(const TimeTables& tables, Slab baselines, bool tied_segments)
    : comm_(tables.comm()), baselines_(baselines), first_known_(baselines.begin) {
  const Array<int64_t> lowest = lowest_connected(tables, baselines, tied_segments);
  // These are the names of the groups that reach beyond one rank.
  std::vector<int64_t> foreign;
  const auto keep_distinct = [&foreign] {
    std::ranges::sort(foreign);
    foreign.erase(std::unique(foreign.begin(), foreign.end()), foreign.end());
  };
  for (const int64_t name : lowest) {
    if (name < baselines.begin && (foreign.empty() || foreign.back() != name)) foreign.push_back(name);
  }
  keep_distinct();
  foreign = comm_.concatenate<int64_t>(foreign);
  keep_distinct();

  shared_ = foreign.size();
  sizes_.assign(shared_, 0);
  group_.assign(lowest.size(), -1);
  for (int64_t b = 0; b < baselines.size(); ++b) {
    const auto found = std::ranges::lower_bound(foreign, lowest[b]);
    const int64_t first = lowest[b] - baselines.begin;
    if (found != foreign.end() && *found == lowest[b]) {
      group_[b] = static_cast<int32_t>(found - foreign.begin());
    } else if (first != b) {
      if (group_[first] < 0) {
        group_[first] = static_cast<int32_t>(sizes_.size());
        sizes_.push_back(1);
      }
      group_[b] = group_[first];
    }
    if (group_[b] >= 0) ++sizes_[group_[b]];
  }
  comm_.combine(std::span(sizes_).first(shared_));
  group_count_ = std::ssize(foreign) + comm_.sum(std::ssize(sizes_) - std::ssize(foreign));
}

void NullSpace::remove(std::span<double> mine) const {
  const int32_t* group = group_.data() + baselines_.begin - first_known_;
  std::vector<double> means(sizes_.size(), 0);
  // Groups come in long runs, and a sum in a register is much faster than one in memory.
  for (std::size_t i = 0; i < mine.size();) {
    const int32_t current = group[i];
    double sum = 0;
    for (; i < mine.size() && group[i] == current; ++i) sum += mine[i];
    if (current >= 0) means[current] += sum / sizes_[current];
  }
  comm_.combine(std::span(means).first(shared_));
  for (std::size_t i = 0; i < mine.size(); ++i) mine[i] = group[i] < 0 ? 0 : mine[i] - means[group[i]];
}

}  // namespace ringscan
