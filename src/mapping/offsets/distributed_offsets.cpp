#include "mapping/offsets/distributed_offsets.hpp"

#include "mapping/pixels/cell_view.hpp"

namespace ringscan {

DistributedSystem::DistributedSystem(TimeTables& tables, bool tied_segments)
    : OffsetSystem(tables), tables_(tables) {
  null_space_.emplace(tables, my_rows(), tied_segments);
  const PassageTable& table = tables.crossings();
  // Single precision serves a preconditioner. The unit keeps any covariance within its range.
  const double unit =
      comm_.max(tables.segment_sigmas().empty() ? 0 : std::pow(tables.segment_sigmas().front(), 2));
  const int width = table.stokes == 1 ? 1 : 6;
  const Array<float> couplings = table.ask<float>(width, [&](int32_t pixel, float* matrix) {
    const double* coupling = tables.coupling(pixel);
    for (int k = 0; k < width; ++k)
      matrix[k] = coupling != nullptr ? static_cast<float>(coupling[k] / unit) : 0;
  });
  int64_t b = 0;
  for (const Passages& passages : table.segments()) {
    passages.with_weights(table.stokes, [&](double factor, auto weights) {
      using Pixel = CellView<std::tuple_size_v<decltype(weights(0))>, false>;
      for (uint32_t k = 0, i = 0; k < passages.ends.size(); ++k, ++b) {
        double own = 0, coupled = 0;
        for (; i < passages.ends[k]; ++i) {
          if (!tables.takes_part(passages.slot[i])) continue;
          std::array<double, Pixel::kMatrixSize> matrix;
          std::copy_n(&couplings[int64_t{passages.slot[i]} * Pixel::kMatrixSize], matrix.size(),
                      matrix.begin());
          own += weights(i)[0];
          coupled += Pixel::dot(weights(i), Pixel::times(matrix.data(), 0, weights(i)));
        }
        own_weights_[b] = factor * own;
        diagonal_[b] = -factor * unit * factor * coupled;
      }
    });
  }
  complete_diagonal();
}

void DistributedSystem::apply(std::span<const double> amplitudes, std::span<double> result) const {
  Binner& binner = tables_.binners().back();
  binner.start(1);
  tables_.crossings().project(amplitudes, binner.sums());
  for (std::size_t i = 0; i < result.size(); ++i) result[i] = own_weights_[i] * amplitudes[i];
  binner.deliver(pixel_sums_);
  tables_.crossings().subtract_scanned(tables_.fetch_coupled(pixel_sums_), result);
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
