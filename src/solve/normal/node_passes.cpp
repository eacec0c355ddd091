#include "solve/normal/node_passes.hpp"

#include <algorithm>
#include <array>

#include "base/fixed_vectors.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solve/normal/node_passes.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "solve/algebra/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {

using NodeDoubles = hn::CappedTag<double, NodePassages::kMostNodes>;
constexpr int kNodesInVector = hn::MaxLanes(NodeDoubles());

// Calls `work(its slot's first value, first node, nodes, entries)` for each passage. A slot has `Width`
// values.
template <int Stokes, int64_t Width, class Value, class Work>
HWY_INLINE void for_each_node_passage(const NodePassages& table, Value* slots, Work work) {
  constexpr int64_t kPassagesAhead = 16, kEntriesAhead = 512;
  const NodePassages::Passage* passages = table.passages.data();
  const double* entries = table.entries.data();
  for (int64_t p = 0, count = std::ssize(table.passages); p < count; ++p) {
    prefetch(slots + Width * passages[std::min(p + kPassagesAhead, count - 1)].slot, Width);
    prefetch(entries + kEntriesAhead, Stokes * NodePassages::kMostNodes);
    const NodePassages::Passage passage = passages[p];
    work(slots + Width * passage.slot, int64_t{passage.first_node}, int64_t{passage.nodes}, entries);
    entries += int64_t{Stokes} * passage.nodes;
  }
}

// Passages differ in length at random, so a mask costs less than a branch that the processor cannot predict.
HWY_INLINE hn::Vec<NodeDoubles> first_nodes(hn::Vec<NodeDoubles> values, int64_t count) {
  return hn::IfThenElseZero(hn::FirstN(NodeDoubles(), std::max<int64_t>(count, 0)), values);
}

template <int Stokes>
void bin_node_vector(const NodePassages& table, const double* x, double factor, double* sums) {
  const NodeDoubles d;
  for_each_node_passage<Stokes, Stokes>(
      table, sums, [=](double* sum, int64_t first, int64_t nodes, const double* entries) HWY_ATTR {
        for (int k = 0; k < Stokes; ++k) {
          auto products = hn::Zero(d);
          for (int n = 0; n < NodePassages::kMostNodes; n += kNodesInVector)
            products = hn::MulAdd(first_nodes(hn::LoadU(d, x + first + n), nodes - n),
                                  hn::LoadU(d, entries + k * nodes + n), products);
          sum[k] += factor * hn::GetLane(hn::SumOfLanes(d, products));
        }
      });
}

template <int Stokes>
void scan_node_vector(const NodePassages& table, const double* sky, double factor, double* y) {
  const NodeDoubles d;
  for_each_node_passage<Stokes, Stokes>(
      table, sky, [=](const double* seen, int64_t first, int64_t nodes, const double* entries) HWY_ATTR {
        for (int n = 0; n < NodePassages::kMostNodes; n += kNodesInVector) {
          auto sum = hn::Zero(d);
          for (int k = 0; k < Stokes; ++k)
            sum = hn::MulAdd(hn::LoadU(d, entries + k * nodes + n), hn::Set(d, seen[k]), sum);
          hn::StoreU(
              hn::NegMulAdd(first_nodes(sum, nodes - n), hn::Set(d, factor), hn::LoadU(d, y + first + n)), d,
              y + first + n);
        }
      });
}

template <int Stokes>
void bin_node_lanes(const NodePassages& table, const float* x, double factor, float* sums) {
  for_each_node_passage<Stokes, Stokes * kLanes>(
      table, sums, [=](float* sum, int64_t first, int64_t nodes, const double* entries) HWY_ATTR {
        Vector i = hn::Zero(Floats()), q = i, u = i;
        for (int64_t n = 0; n < nodes; ++n) {
          const auto add = [&](int k, Vector to) HWY_ATTR {
            return hn::MulAdd(load(x, first + n),
                              each_lane(static_cast<float>(factor * entries[k * nodes + n])), to);
          };
          i = add(0, i);
          if constexpr (Stokes == 3) {
            q = add(1, q);
            u = add(2, u);
          }
        }
        for (int k = 0; k < Stokes; ++k) add_times(k == 0 ? i : k == 1 ? q : u, 1, sum, k);
      });
}

template <int Stokes>
void scan_node_lanes(const NodePassages& table, const float* sky, double factor, float* y) {
  for_each_node_passage<Stokes, Stokes * kLanes>(
      table, sky, [=](const float* seen, int64_t first, int64_t nodes, const double* entries) HWY_ATTR {
        for (int64_t n = 0; n < nodes; ++n) {
          Vector value = load(y, first + n);
          for (int k = 0; k < Stokes; ++k)
            value = hn::NegMulAdd(load(seen, k),
                                  each_lane(static_cast<float>(factor * entries[k * nodes + n])), value);
          store(value, y, first + n);
        }
      });
}

void bin_node_doubles(const NodePassages& table, const double* x, double factor, double* sums) {
  (table.stokes == 1 ? bin_node_vector<1> : bin_node_vector<3>)(table, x, factor, sums);
}

void bin_node_floats(const NodePassages& table, const float* x, double factor, float* sums) {
  (table.stokes == 1 ? bin_node_lanes<1> : bin_node_lanes<3>)(table, x, factor, sums);
}

void scan_node_doubles(const NodePassages& table, const double* sky, double factor, double* y) {
  (table.stokes == 1 ? scan_node_vector<1> : scan_node_vector<3>)(table, sky, factor, y);
}

void scan_node_floats(const NodePassages& table, const float* sky, double factor, float* y) {
  (table.stokes == 1 ? scan_node_lanes<1> : scan_node_lanes<3>)(table, sky, factor, y);
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(bin_node_doubles);
HWY_EXPORT(bin_node_floats);
HWY_EXPORT(scan_node_doubles);
HWY_EXPORT(scan_node_floats);

void NodePassages::bin(const double* x, double factor, double* sums) const {
  HWY_DYNAMIC_DISPATCH(bin_node_doubles)(*this, x, factor, sums);
}

void NodePassages::bin(const float* x, double factor, float* sums) const {
  HWY_DYNAMIC_DISPATCH(bin_node_floats)(*this, x, factor, sums);
}

void NodePassages::subtract_scanned(const double* sky, double factor, double* y) const {
  HWY_DYNAMIC_DISPATCH(scan_node_doubles)(*this, sky, factor, y);
}

void NodePassages::subtract_scanned(const float* sky, double factor, float* y) const {
  HWY_DYNAMIC_DISPATCH(scan_node_floats)(*this, sky, factor, y);
}

}  // namespace ringscan
#endif
