#include "solve/normal/cell_matrix.hpp"

#include <algorithm>

#include "solve/normal/cell_lanes.hpp"
#include "solve/pixels/cell_view.hpp"

namespace ringscan {

CellMatrix::CellMatrix(PixelTables& tables, std::span<const double> weights)
    : tables_(tables),
      comm_(tables.comm()),
      rows_(comm_.slabs_from_sizes(std::ssize(weights))),
      weights_(weights),
      exact_width_(agreed_exact_width(comm_)),
      gathered_(size()),
      partial_(size()) {}

void CellMatrix::describe(LinearSystem& system) const {
  system.exact_width = exact_width_;
  if (size() * kMostLanes <= INT32_MAX) system.least_batch = kLeastBatch;
}

std::span<const double> CellMatrix::gather(std::span<const double> mine) const {
  comm_.concatenate_bytes(mine.data(), gathered_.data(), rows_, sizeof(double));
  return gathered_;
}

template <class Work>
void CellMatrix::in_groups(int64_t count, Work work) const {
  for (int64_t first = 0; first < count; first += exact_width_) {
    const Slab group{first, std::min(first + exact_width_, count)};
    work(group, group.size() == 1 ? 1 : exact_width_);
  }
}

Array<double> CellMatrix::gather_lanes(Batch<const double> mine) const {
  Array<double> all(size() * mine.width);
  comm_.concatenate_bytes(mine.values, all.data(), rows_, sizeof(double) * mine.width);
  return all;
}

// Each lane is summed over the ranks by itself, so that MPI adds in the same order whatever the batch.
std::span<const double> CellMatrix::sum_lane(Batch<const double> partial, int lane) const {
  for (int64_t b = 0; b < size(); ++b) partial_[b] = partial(b, lane);
  mine_.resize(weights_.size());
  comm_.sum_and_scatter(partial_.data(), mine_.data(), rows_);
  return mine_;
}

void CellMatrix::apply(Batch<const double> x, Batch<double> y) const {
  const auto subtract_coupled = [&](const double* all, double* result, int width) {
    for (const Crossings& term : terms())
      CellPass<double>{term.table(), term.coupling(), all, result}.run(width, 0);
  };
  if (x.width == 1) {
    std::ranges::fill(partial_, 0);
    subtract_coupled(gather(x.flat()).data(), partial_.data(), 1);
    comm_.sum_and_scatter(partial_.data(), y.values, rows_);
    for (int64_t row = 0; row < x.rows; ++row) y.values[row] += weights_[row] * x.values[row];
    return;
  }
  in_groups(x.width, [&](Slab group, int width) {
    const auto first = static_cast<int>(group.begin);
    Array<double> mine(x.rows * width, 0), scanned(size() * width, 0);
    for (int64_t row = 0; row < x.rows; ++row) std::copy_n(&x(row, first), group.size(), &mine[row * width]);
    subtract_coupled(gather_lanes({mine, width}).data(), scanned.data(), width);
    for (int lane = 0; lane < group.size(); ++lane) {
      const std::span<const double> summed = sum_lane({scanned, width}, lane);
      for (int64_t row = 0; row < x.rows; ++row)
        y(row, first + lane) = summed[row] + weights_[row] * x(row, first + lane);
    }
  });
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
  for (std::size_t t = 0; t < terms().size(); ++t) {
    CellPass<float> pass{terms()[t].table(), terms()[t].coupling(), gathered_lanes_.data(),
                         partial_lanes_.data()};
    pass.largest = largest_weights_[t];
    pass.factor = factor;
    pass.run(x.width, 0);
  }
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
  in_groups(std::ssize(batch), [&](Slab members, int width) {
    const std::span group = batch.subspan(members.begin, members.size());
    Array<double> scanned(size() * width, 0);
    CellPass<double> pass{term.table(), term.coupling(), nullptr, scanned.data()};
    std::ranges::transform(group, pass.maps_in.begin(),
                           [](const SumsAndRhs& each) { return each.pixel_sums.data(); });
    pass.run(width, static_cast<int>(group.size()));
    for (int lane = 0; lane < std::ssize(group); ++lane)
      std::ranges::transform(group[lane].rhs, sum_lane({scanned, width}, lane), group[lane].rhs.begin(),
                             std::plus());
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
  in_groups(std::ssize(batch), [&](Slab members, int width) {
    const std::span group = batch.subspan(members.begin, members.size());
    Array<double> values(weights_.size() * width);
    Batch<double> mine(values, width);
    interleave(
        group, [](const Destriping& work) { return work.equations.solution.data(); }, mine);
    const Array<double> all = gather_lanes(mine);
    CellPass<double> pass{tables_.table(), tables_.covariance().matrices.data(), all.data()};
    for (std::size_t lane = 0; Destriping & work : group) {
      work.baselines = work.equations.solution;
      work.destriped.values.resize(work.total.values.size());
      pass.maps_in[lane] = work.total.values.data();
      pass.maps_out[lane++] = work.destriped.values.data();
    }
    pass.run(width, mine.used);
  });
}

}  // namespace ringscan
