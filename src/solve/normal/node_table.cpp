#include "solve/normal/node_table.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

// Fills `made` with a segment's passages and their entries of H.
template <int Stokes, bool OwnWeights>
void gather_node_passages(const NodeBasis& basis, const SegmentView& view, int32_t flagged_slot,
                          NodePassages& made) {
  const int64_t length = basis.harmonics().length;
  int64_t changes = 1;
  for (int64_t i = 1; i < length; ++i) changes += view.slots[i] != view.slots[i - 1] ? 1 : 0;
  made.passages.clear();
  made.entries.assign(Stokes * (basis.nodes() + 2 * changes), 0);
  // The entry of node n in the open passage is at `origin + Stokes * n`.
  int64_t origin = 0, used = 0;
  int32_t open = flagged_slot;
  basis.for_each_interval([&](const NodeBasis::Interval& interval) {
    const auto node = static_cast<int32_t>(interval.node);
    for (int64_t i = interval.samples.begin, end = interval.samples.end; i < end;) {
      const int32_t slot = view.slots[i];
      // The sum of the running sums weighs each sample by its distance from the end.
      std::array<double, Stokes> sum{}, sum_of_sums{};
      for (; i < end && view.slots[i] == slot; ++i) {
        const double weight = OwnWeights ? view.weights[i] : 1;
        sum_of_sums[0] += sum[0] += weight;
        if constexpr (Stokes == 3) {
          sum_of_sums[1] += sum[1] += weight * view.q[i];
          sum_of_sums[2] += sum[2] += weight * view.u[i];
        }
      }
      const bool opens = std::exchange(open, slot) != slot;
      if (slot == flagged_slot) continue;
      if (opens) {
        made.passages.push_back({slot, node, 0});
        origin = used - Stokes * interval.node;
      }
      made.passages.back().nodes = node + 2 - made.passages.back().first_node;
      used = origin + Stokes * (interval.node + 2);
      double* entry = &made.entries[origin + Stokes * interval.node];
      for (int k = 0; k < Stokes; ++k) {
        const double later = interval.fraction_at(i) * sum[k] - interval.step * sum_of_sums[k];
        entry[k] += sum[k] - later;
        entry[Stokes + k] += later;
      }
    }
  });
  made.entries.resize(used);
}

// Cuts gathered passages to the length, and puts their entries in the order, that the kernels take.
NodePassages in_short_passages(const NodePassages& gathered) {
  constexpr int32_t kMost = NodePassages::kMostNodes;
  NodePassages made{gathered.stokes};
  std::size_t count = 0;
  for (const NodePassages::Passage& each : gathered.passages) count += (each.nodes + kMost - 1) / kMost;
  made.passages.reserve(count);
  made.entries.resize(gathered.entries.size() + kMost);
  const double* from = gathered.entries.data();
  double* to = made.entries.data();
  for (const auto& [slot, first_node, nodes] : gathered.passages) {
    for (int32_t done = 0; done < nodes; done += kMost) {
      const int64_t length =
          made.passages
              .emplace_back(NodePassages::Passage{slot, first_node + done, std::min(kMost, nodes - done)})
              .nodes;
      for (int64_t n = 0; n < length; ++n) {
        to[n] = *from++;
        if (made.stokes == 1) continue;
        to[length + n] = *from++;
        to[2 * length + n] = *from++;
      }
      to += made.stokes * length;
    }
  }
  std::fill_n(to, kMost, 0);
  return made;
}

// Sets rows 1 to `count` - 1 of y to `factor` times a tridiagonal matrix times x.
template <class Real>
[[gnu::flatten]] RINGSCAN_DISPATCHED void multiply_tridiagonal(const double* __restrict diagonal,
                                                               const double* __restrict below, int64_t count,
                                                               double factor, int lanes,
                                                               const Real* __restrict x, Real* __restrict y) {
  with_width(lanes, [&]<int Width>() {
    const int64_t width = Width > 0 ? Width : lanes;
    for (int64_t n = 1; n < count; ++n) {
      const auto before = static_cast<Real>(factor * below[n]), own = static_cast<Real>(factor * diagonal[n]),
                 after = static_cast<Real>(factor * below[n + 1]);
      for (int64_t lane = 0; lane < width; ++lane)
        y[n * width + lane] = before * x[(n - 1) * width + lane] + own * x[n * width + lane] +
                              after * x[(n + 1) * width + lane];
    }
  });
}

}  // namespace

NodeTable::NodeTable(ScanTables& tables)
    : stokes_(tables.timeline().stokes()),
      flagged_slot_(tables.binners().back().table().slot_count),
      slot_gain_(tables.slot_gain()) {}

void NodeTable::append(const NodeBasis& basis, const SegmentView& view) {
  const bool varies = view.weights != nullptr;
  const auto gather = stokes_ == 1
                          ? (varies ? gather_node_passages<1, true> : gather_node_passages<1, false>)
                          : (varies ? gather_node_passages<3, true> : gather_node_passages<3, false>);
  gathered_.stokes = stokes_;
  gather(basis, view, flagged_slot_, gathered_);
  Gram& even = even_grams_[&basis];
  if (even.diagonal.empty())
    fill_gram(
        basis, [](int64_t) { return 1.0; }, even);
  Segment& made =
      segments_.emplace_back(Segment{varies ? 1 : view.weight, in_short_passages(gathered_), &even});

  // Only flagged samples are in no passage, and there are gains wherever there are flags.
  const auto is_left_out = [&](const NodePassages::Passage& each) { return slot_gain_[each.slot] != 1; };
  if (!varies && (slot_gain_.empty() ||
                  (std::ranges::none_of(gathered_.passages, is_left_out) &&
                   std::count(view.slots, view.slots + basis.harmonics().length, flagged_slot_) == 0)))
    return;
  fill_gram(
      basis,
      [&](int64_t i) {
        return (slot_gain_.empty() ? 1 : slot_gain_[view.slots[i]]) * (varies ? view.weights[i] : 1);
      },
      own_gram_);
  const auto& [diagonal, below] = own_gram_;
  const auto differ = [](double own, double usual) { return std::abs(own - usual) > 1e-14 * usual; };
  for (int64_t n = 0; n < basis.nodes(); ++n) {
    if (differ(diagonal[n], even.diagonal[n]) || differ(below[n], even.below[n]) ||
        differ(below[n + 1], even.below[n + 1]))
      made.uneven.push_back({n, below[n], diagonal[n], below[n + 1]});
  }
  made.uneven.shrink_to_fit();
}

template <class Weight>
void NodeTable::fill_gram(const NodeBasis& basis, Weight weight_of, Gram& gram) {
  gram.diagonal.assign(basis.nodes() + 1, 0);
  gram.below.assign(basis.nodes() + 1, 0);
  basis.for_each_interval([&](const NodeBasis::Interval& interval) {
    double sum = 0, linear = 0, square = 0, fraction = interval.fraction;
    for (int64_t i = interval.samples.begin; i < interval.samples.end; ++i, fraction += interval.step) {
      const double weight = weight_of(i);
      sum += weight;
      linear += weight * fraction;
      square += weight * fraction * fraction;
    }
    gram.diagonal[interval.node] += sum - 2 * linear + square;
    gram.below[interval.node + 1] += linear - square;
    gram.diagonal[interval.node + 1] += square;
  });
}

template <class Real>
void NodeTable::scan(std::size_t segment, const Real* x, const Real* sky, double factor,
                     Batch<Real> y) const {
  const auto& [weight, hits, even, uneven] = segments_[segment];
  const int64_t nodes = std::ssize(even->diagonal) - 1, width = y.width;
  factor *= weight;
  const auto set_row = [&](const UnevenRow& row) {
    for (int64_t i = row.node * width; i < (row.node + 1) * width; ++i)
      y.values[i] = static_cast<Real>(factor * ((row.node > 0 ? row.below * x[i - width] : 0) +
                                                row.diagonal * x[i] + row.above * x[i + width]));
  };
  set_row({0, 0, even->diagonal[0], even->below[1]});
  multiply_tridiagonal(even->diagonal.data(), even->below.data(), nodes, factor, y.width, x, y.values);
  std::ranges::for_each(uneven, set_row);
  std::ranges::fill(y.part({nodes, y.rows}).flat(), 0);
  hits.subtract_scanned(sky, factor, y.values);
}

double NodeTable::bytes(const TableLoad& load, double nodes) {
  return sizeof(NodePassages::Passage) * std::max(load.cells, nodes / NodePassages::kMostNodes) +
         sizeof(double) * load.stokes * (nodes + 2 * load.cells) +
         (load.sample_weights ? sizeof(UnevenRow) * nodes : 0);
}

template void NodeTable::scan(std::size_t, const float*, const float*, double, Batch<float>) const;
template void NodeTable::scan(std::size_t, const double*, const double*, double, Batch<double>) const;

}  // namespace ringscan
