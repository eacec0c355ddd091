#include "solve/normal/cell_matrix.hpp"

#include <algorithm>

#include "solve/normal/cell_lanes.hpp"
#include "solve/pixels/cell_view.hpp"
#include "solve/pixels/lanes.hpp"

namespace ringscan {

CellMatrix::CellMatrix(PixelTables& tables, std::span<const double> weights)
    : tables_(tables),
      comm_(tables.comm()),
      rows_(comm_.slabs_from_sizes(std::ssize(weights))),
      weights_(weights),
      gathered_(size()),
      partial_(size()) {}

void CellMatrix::describe(LinearSystem& system) const {
  system.exact_width = WideLanes::kCount;
  if (size() * kMostLanes <= INT32_MAX) system.least_batch = kLeastBatch;
}

std::span<const double> CellMatrix::gather(std::span<const double> mine) const {
  comm_.concatenate_bytes(mine.data(), gathered_.data(), rows_, sizeof(double));
  return gathered_;
}

template <class Value, class VectorOf>
Array<Value> CellMatrix::gather_lanes(int count, VectorOf vector_of) const {
  Array<Value> all(size(), Value{});
  for (int lane = 0; lane < Value::kCount; ++lane) {
    if (lane < count) gather(vector_of(lane));
    for (int64_t b = 0; b < size(); ++b) all[b].set(lane, gathered_[b]);
  }
  return all;
}

// Each lane is summed over the ranks by itself, so that MPI adds in the same order whatever the batch.
template <class Value>
std::span<const double> CellMatrix::sum_lane(const Array<Value>& partial, int lane) const {
  std::ranges::transform(partial, partial_.begin(), [lane](const Value& each) { return each[lane]; });
  mine_.resize(weights_.size());
  comm_.sum_and_scatter(partial_.data(), mine_.data(), rows_);
  return mine_;
}

template <class Value>
void CellMatrix::subtract_coupled(const Value* x, Value* result) const {
  for (const Crossings& term : terms()) {
    with_cells(term.table(), [=, matrices = term.coupling(), pixels = term.table().pixels.size()](auto view) {
      for (int64_t p = 0; p < pixels; ++p)
        view.subtract_scanned(p, view.times(matrices, p, view.project(p, x)), result);
    });
  }
}

void CellMatrix::apply(Batch<const double> x, Batch<double> y) const {
  if (x.width == 1) {
    std::ranges::fill(partial_, 0);
    subtract_coupled(gather(x.flat()).data(), partial_.data());
    comm_.sum_and_scatter(partial_.data(), y.values, rows_);
    for (int64_t row = 0; row < x.rows; ++row) y.values[row] += weights_[row] * x.values[row];
    return;
  }
  for (int first = 0; first < x.width; first += WideLanes::kCount) {
    const int count = std::min(WideLanes::kCount, x.width - first);
    const Array<WideLanes> all = gather_lanes<WideLanes>(count, [&](int lane) -> const Array<double>& {
      mine_.resize(x.rows);
      for (int64_t row = 0; row < x.rows; ++row) mine_[row] = x(row, first + lane);
      return mine_;
    });
    Array<WideLanes> scanned(size(), WideLanes{});
    subtract_coupled(all.data(), scanned.data());
    for (int lane = 0; lane < count; ++lane) {
      const std::span<const double> summed = sum_lane(scanned, lane);
      for (int64_t row = 0; row < x.rows; ++row)
        y(row, first + lane) = summed[row] + weights_[row] * x(row, first + lane);
    }
  }
}

PerLane CellMatrix::apply_rounded(Batch<const float> x, Batch<float> y, double factor) const {
  if (largest_weights_.empty()) {
    comm_.together([&] {
      gathered_lanes_.resize(size() * x.width);
      partial_lanes_.resize(gathered_lanes_.size());
    });
    for (const Crossings& term : terms()) {
      double largest = term.table().uniform_weight.value_or(0);
      for (const double weight : term.table().cell_weights) largest = std::max(largest, weight);
      largest_weights_.push_back(largest > 0 ? largest : 1);
    }
  }
  comm_.concatenate_bytes(x.values, gathered_lanes_.data(), rows_, sizeof(float) * x.width);
  std::ranges::fill(partial_lanes_, 0);
  for (std::size_t t = 0; t < terms().size(); ++t)
    subtract_coupled_in_lanes(terms()[t], largest_weights_[t], factor, gathered_lanes_.data(),
                              partial_lanes_.data());
  comm_.sum_and_scatter(partial_lanes_.data(), y.values, rows_, x.width);
  for (int64_t row = 0; row < x.rows; ++row) {
    const auto own = static_cast<float>(factor * weights_[row]);
    for (int lane = 0; lane < x.width; ++lane) y(row, lane) += own * x(row, lane);
  }
  return lane_products(x, y);
}

Array<double> CellMatrix::sky_diagonal() const {
  std::ranges::fill(partial_, 0);
  for (const Crossings& term : terms()) term.subtract_coupled_diagonal(partial_);
  Array<double> diagonal(weights_.size());
  comm_.sum_and_scatter(partial_.data(), diagonal.data(), rows_);
  return diagonal;
}

void CellMatrix::subtract_scanned_sums(const Crossings& term, std::span<const SumsAndRhs> batch) const {
  in_lanes(batch, [&]<class Value>(std::span<const SumsAndRhs> group) {
    const auto sums =
        of_each_lane<Value>(group, [](const SumsAndRhs& each) { return each.pixel_sums.data(); });
    Array<Value> scanned(size(), Value{});
    with_cells(term.table(), [&, coupling = term.coupling(), pixels = term.table().pixels.size()](auto view) {
      for (int64_t p = 0; p < pixels; ++p) {
        std::array<Value, view.kStokes> sum;
        for (int k = 0; k < view.kStokes; ++k) sum[k] = Value::read(sums, p * view.kStokes + k);
        view.subtract_scanned(p, view.times(coupling, p, sum), scanned.data());
      }
    });
    for (int lane = 0; lane < std::ssize(group); ++lane)
      std::ranges::transform(group[lane].rhs, sum_lane(scanned, lane), group[lane].rhs.begin(), std::plus());
  });
}

void CellMatrix::start_rhs(Destriping& work) {
  Array<double>& rhs = work.equations.rhs = work.baseline_sums;
  if (tables_.crossings_share_table()) return;
  for (std::size_t t = 0; t < terms().size(); ++t)
    subtract_scanned_sums(terms()[t],
                          std::array{SumsAndRhs{tables_.crossing_sums(t, work.total.values), rhs}});
}

void CellMatrix::finish_rhs(std::span<Destriping> batch) {
  if (!tables_.crossings_share_table()) return;
  std::vector<SumsAndRhs> sums;
  for (Destriping& work : batch) sums.push_back({work.total.values, work.equations.rhs});
  subtract_scanned_sums(terms().front(), sums);
}

SkyMap CellMatrix::map_of(std::span<const double> amplitudes) {
  SkyMap map = tables_.empty_map();
  map.values.resize(map.pixels.size() * map.components);
  with_cells(tables_.table(), [&, all = gather(amplitudes).data()](auto view) {
    for (int64_t p = 0; p < map.pixels.size(); ++p)
      std::ranges::copy(view.project(p, all), &map.values[p * view.kStokes]);
  });
  tables_.normalise(map);
  return map;
}

void CellMatrix::subtract(std::span<Destriping> batch) {
  const HitTable& table = tables_.table();
  for (Destriping& work : batch) {
    work.destriped.values.resize(work.total.values.size());
    work.baselines = work.equations.solution;
  }
  in_lanes(batch, [&]<class Value>(std::span<Destriping> group) {
    const Array<Value> amplitudes =
        gather_lanes<Value>(static_cast<int>(group.size()),
                            [&](int lane) -> const Array<double>& { return group[lane].baselines; });
    const auto totals =
        of_each_lane<Value>(group, [](const Destriping& work) { return work.total.values.data(); });
    const auto maps =
        of_each_lane<Value>(group, [](Destriping& work) { return work.destriped.values.data(); });
    with_cells(table,
               [&, matrices = tables_.covariance().matrices.data(), pixels = table.pixels.size()](auto view) {
                 for (int64_t p = 0; p < pixels; ++p) {
                   const auto stripes = view.times(matrices, p, view.project(p, amplitudes.data()));
                   for (int k = 0; k < view.kStokes; ++k) {
                     Value destriped = Value::read(totals, p * view.kStokes + k);
                     destriped -= stripes[k];
                     for (int lane = 0; lane < Value::kCount; ++lane)
                       maps[lane][p * view.kStokes + k] = destriped[lane];
                   }
                 }
               });
  });
}

}  // namespace ringscan
