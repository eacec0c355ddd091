#include "solve/normal/passage_matrix.hpp"

#include <algorithm>
#include <cmath>
#include <tuple>

#include "solve/pixels/cell_view.hpp"

namespace ringscan {

void PassageMatrix::bin(std::size_t term, std::span<const double> x, Precision /*precision*/,
                        Binner& binner) const {
  by_time_.crossings(term).project(x, binner.sums());
}

void PassageMatrix::scan(std::size_t term, const double* sky, std::span<const double> x,
                         Precision /*precision*/, std::span<double> y) const {
  if (term == 0) std::ranges::transform(weights_, x, y.begin(), std::multiplies());
  by_time_.crossings(term).subtract_scanned(sky, y);
}

void PassageMatrix::bin_for_map(std::span<const double> x, Precision /*precision*/, Binner& binner,
                                Array<double>& means) const {
  by_time_.map_table().project(x, binner.sums());
  means.assign(x.begin(), x.end());
}

template <class Real>
StrokePass<Real> PassageMatrix::pass_over(const PassageTable& table, double factor) const {
  if (!strokes_.contains(&table))
    tables_.comm().together([&] { strokes_[&table] = strokes_of(table.segments()); });
  return {strokes_.at(&table), table.stokes, factor};
}

void PassageMatrix::bin_lanes(std::size_t term, const float* x, double factor, float* sums) const {
  pass_over<float>(by_time_.crossings(term), factor).bin(x, sums);
}

PerLane PassageMatrix::scan_lanes(std::size_t term, const float* sky, const float* x, double factor,
                                  float* y) const {
  return pass_over<float>(by_time_.crossings(term), factor)
      .scan(term == 0 ? weights_.data() : nullptr, sky, x, y);
}

std::pair<double*, double*> PassageMatrix::exact_slots(const PassageTable& table) const {
  tables_.comm().together([&] { reserve_slots(table); });
  std::ranges::fill(lanes_.sums, 0);
  return {reinterpret_cast<double*>(lanes_.sums.data()), reinterpret_cast<double*>(lanes_.arrived.data())};
}

void PassageMatrix::apply(Batch<const double> x, Batch<double> y) const {
  if (x.width == 1 || x.width != exact_width_) return SlotMatrix::apply(x, y);
  for (std::size_t term = 0; term < term_count(); ++term) {
    const StrokePass pass = pass_over<double>(by_time_.crossings(term), 1);
    const auto [sums, arrived] = exact_slots(by_time_.crossings(term));
    pass.bin(x.values, sums);
    couple_slots(sums, arrived, x.width, 1);
    pass.scan(term == 0 ? weights_.data() : nullptr, sums, x.values, y.values);
  }
}

template <class InLanes, class Singly>
void PassageMatrix::in_groups(std::span<Destriping> batch, InLanes in_lanes, Singly singly) const {
  Room rows;
  while (std::ssize(batch) >= kLeastBatch && exact_width_ > 1) {
    const std::span group = batch.first(std::min<std::size_t>(batch.size(), exact_width_));
    tables_.comm().together([&] { rows.batch<double>(std::ssize(weights_), exact_width_); });
    in_lanes(group, rows.batch<double>(std::ssize(weights_), exact_width_));
    batch = batch.subspan(group.size());
  }
  for (Destriping& work : batch) singly(work);
}

void PassageMatrix::subtract_coupled_sums(std::size_t term, Destriping& work) {
  by_time_.crossings(term).subtract_scanned(
      tables_.fetch_coupled(tables_.crossing_sums(term, work.total.values)), work.equations.rhs);
}

void PassageMatrix::start_rhs(Destriping& work) {
  work.equations.rhs = work.baseline_sums;
  if (tables_.crossings_share_table()) return;
  // The last term goes first, since fetching a sky overwrites its binner.
  for (std::size_t term = term_count(); term-- > 0;) subtract_coupled_sums(term, work);
}

void PassageMatrix::finish_rhs(std::span<Destriping> batch) {
  if (!tables_.crossings_share_table()) return;
  const PassageTable& table = by_time_.map_table();
  const auto in_lanes = [&](std::span<Destriping> group, Batch<double> rhs) {
    double *sky = nullptr, *arrived = nullptr;
    std::tie(sky, arrived) = exact_slots(table);
    with_stokes(table.stokes, [&, width = rhs.width](auto pixel) {
      for (Delivery<double> each : table.deliveries(sky, arrived, pixel.kStokes * width)) {
        for (; each.pixel != each.end; ++each.pixel, each.sums += pixel.kStokes * width) {
          std::fill_n(each.sums, pixel.kStokes * width, 0);
          const double* matrix = tables_.coupling(*each.pixel);
          for (int lane = 0; lane < std::ssize(group) && matrix != nullptr; ++lane) {
            const auto value =
                pixel.times(matrix, 0, pixel.load(group[lane].total.values.data(), *each.pixel));
            for (int k = 0; k < pixel.kStokes; ++k) each.sums[k * width + lane] = value[k];
          }
        }
      }
    });
    table.send_back(arrived, sky, table.stokes * rhs.width);
    interleave(
        group, [](const Destriping& work) { return work.equations.rhs.data(); }, rhs);
    pass_over<double>(table, 1).scan(nullptr, sky, rhs.values, rhs.values);
    for_each_tiled(rhs.rows, rhs.used,
                   [&](int64_t row, int lane) { group[lane].equations.rhs[row] = rhs(row, lane); });
  };
  in_groups(batch, in_lanes, [&](Destriping& work) { subtract_coupled_sums(0, work); });
}

void PassageMatrix::subtract(std::span<Destriping> batch) {
  const PassageTable& table = by_time_.map_table();
  const auto in_lanes = [&](std::span<Destriping> group, Batch<double> offsets) {
    for (Destriping& work : group) {
      work.baselines = work.equations.solution;
      work.destriped.values = work.total.values;
    }
    interleave(
        group, [](const Destriping& work) { return work.baselines.data(); }, offsets);
    double *sums = nullptr, *arrived = nullptr;
    std::tie(sums, arrived) = exact_slots(table);
    pass_over<double>(table, 1).bin(offsets.values, sums);
    with_stokes(table.stokes,
                [&, width = offsets.width, matrices = tables_.covariance().matrices.data()](auto pixel) {
                  for (Delivery<double> each : table.deliver(sums, arrived, pixel.kStokes * width)) {
                    for (; each.pixel != each.end; ++each.pixel, each.sums += pixel.kStokes * width) {
                      for (int lane = 0; lane < std::ssize(group); ++lane) {
                        typename decltype(pixel)::Vector sum;
                        for (int k = 0; k < pixel.kStokes; ++k) sum[k] = each.sums[k * width + lane];
                        double* map = &group[lane].destriped.values[int64_t{*each.pixel} * pixel.kStokes];
                        for (const double stripe : pixel.times(matrices, *each.pixel, sum)) *map++ -= stripe;
                      }
                    }
                  }
                });
  };
  in_groups(batch, in_lanes, [&](Destriping& work) { SlotMatrix::subtract({&work, 1}); });
}

Array<double> PassageMatrix::sky_diagonal() const {
  const PassageTable& table = by_time_.crossings();
  // Single precision serves a preconditioner. The variance keeps any covariance within its range.
  const double sigma = tables_.segment_sigmas().empty() ? 0 : tables_.segment_sigmas().front();
  const double variance = by_time_.weighs_pairs() ? 1 : tables_.comm().max(sigma * sigma);
  const int width = matrix_size(table.stokes);
  const Array<float> couplings = table.ask<float>(width, [&](int32_t pixel, float* matrix) {
    const double* coupling = tables_.coupling(pixel);
    for (int k = 0; k < width; ++k)
      matrix[k] = coupling != nullptr ? static_cast<float>(coupling[k] / variance) : 0;
  });
  Array<double> result(weights_.size(), 0);
  for (std::size_t term = 0; term < term_count(); ++term) {
    double* diagonal = result.data();
    for (const Passages& passages : by_time_.crossings(term).segments()) {
      with_weights(passages, table.stokes, [&](auto weights) {
        using Pixel = CellView<decltype(weights)::kStokes, false>;
        int64_t i = 0;
        for (const int64_t end : passages.ends) {
          double coupled = 0;
          for (; i < end; ++i) {
            std::array<double, Pixel::kMatrixSize> matrix;
            std::copy_n(&couplings[int64_t{passages.slot[i]} * Pixel::kMatrixSize], matrix.size(),
                        matrix.begin());
            const auto weight = weights(i).with_unit(weights.unit);
            coupled += Pixel::dot(weight, Pixel::times(matrix.data(), 0, weight));
          }
          *diagonal++ -= weights.factor * variance * weights.factor * coupled;
        }
      });
    }
  }
  return result;
}

}  // namespace ringscan
