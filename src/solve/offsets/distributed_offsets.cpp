#include "solve/offsets/distributed_offsets.hpp"

#include "solve/pixels/cell_view.hpp"
#include "sphere/grids/grid_order.hpp"

namespace ringscan {

DistributedSystem::DistributedSystem(TimeTables& tables, bool tied_segments, bool may_precondition)
    : OffsetSystem(tables), tables_(tables) {
  null_space_.emplace(tables, my_rows(), tied_segments);
  find_own_weights();
  const PassageTable& table = tables.crossings();
  TableLoad mean{comm_.size(), table.stokes};
  for (const Passages& passages : table.segments()) mean.cells += static_cast<double>(passages.slot.size());
  mean.cells = comm_.sum(mean.cells) / mean.ranks;
  mean.pixels = static_cast<double>(table.grid.pixel_count()) / mean.ranks;
  if (may_precondition && is_nested(table.grid) &&
      CoarseSky::pays(mean, static_cast<double>(size()) / mean.ranks))
    coarse_sky_ = CoarseSky::make(tables, own_weights_);
  if (!coarse_sky_) find_coupled_diagonal();
  complete_diagonal();
}

void DistributedSystem::find_own_weights() {
  double* own = own_weights_.data();
  for (const Passages& passages : tables_.crossings().segments()) {
    with_weights(passages, tables_.crossings().stokes, [&](auto weights) {
      int64_t i = 0;
      for (const int64_t end : passages.ends) {
        double sum = 0;
        for (; i < end; ++i) sum += tables_.takes_part(passages.slot[i]) ? weights(i).intensity : 0;
        *own++ = weights.factor * sum;
      }
    });
  }
}

void DistributedSystem::find_coupled_diagonal() {
  const PassageTable& table = tables_.crossings();
  // Single precision serves a preconditioner. The variance keeps any covariance within its range.
  const double variance =
      comm_.max(tables_.segment_sigmas().empty() ? 0 : std::pow(tables_.segment_sigmas().front(), 2));
  const int width = table.stokes == 1 ? 1 : 6;
  const Array<float> couplings = table.ask<float>(width, [&](int32_t pixel, float* matrix) {
    const double* coupling = tables_.coupling(pixel);
    for (int k = 0; k < width; ++k)
      matrix[k] = coupling != nullptr ? static_cast<float>(coupling[k] / variance) : 0;
  });
  double* diagonal = diagonal_.data();
  for (const Passages& passages : table.segments()) {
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
        *diagonal++ = -weights.factor * variance * weights.factor * coupled;
      }
    });
  }
}

void DistributedSystem::apply(std::span<const double> amplitudes, std::span<double> result) const {
  Binner& binner = tables_.binners().back();
  binner.start(1);
  tables_.crossings().project(amplitudes, binner.sums());
  for (std::size_t i = 0; i < result.size(); ++i) result[i] = own_weights_[i] * amplitudes[i];
  tables_.crossings().subtract_scanned(tables_.couple_binned(), result);
}

void DistributedOffsets::start_rhs(Destriping& work) {
  work.equations.rhs = work.baseline_sums;
  tables_.crossings().subtract_scanned(tables_.fetch_coupled(tables_.crossing_sums(0, work.total.values)),
                                       work.equations.rhs);
}

void DistributedOffsets::fill_map(std::span<const double> solution, SkyMap& map) {
  Binner& binner = tables_.binners().front();
  binner.start(1);
  tables_.map_table().project(solution, binner.sums());
  binner.deliver(map.values);
  tables_.normalise(map);
}

SkyMap DistributedOffsets::map_of(std::span<const double> solution) {
  SkyMap map = tables_.empty_map();
  fill_map(solution, map);
  return map;
}

void DistributedOffsets::subtract(std::span<Destriping> batch) {
  for (Destriping& work : batch) {
    fill_map(work.equations.solution, work.destriped);
    Array<double>& map = work.destriped.values;
    std::ranges::transform(work.total.values, map, map.begin(), std::minus());
    work.baselines = work.equations.solution;
  }
}

}  // namespace ringscan
