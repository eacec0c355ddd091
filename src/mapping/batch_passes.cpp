#include "mapping/batch_passes.hpp"

#include "mapping/cell_view.hpp"
#include "mapping/lanes.hpp"

namespace ringscan {

void subtract_scanned_sums(const NormalSystem& system, const Crossings& term,
                           std::span<const SumsAndRhs> batch) {
  in_lanes(batch, [&]<class Value>(std::span<const SumsAndRhs> group) {
    const auto sums =
        of_each_lane<Value>(group, [](const SumsAndRhs& each) { return each.pixel_sums.data(); });
    Array<Value> scanned(system.size(), Value{});
    with_cells(term.table(), [&, coupling = term.coupling(), pixels = term.table().pixels.size()](auto view) {
      for (int64_t p = 0; p < pixels; ++p) {
        std::array<Value, view.kStokes> sum;
        for (int k = 0; k < view.kStokes; ++k) sum[k] = Value::read(sums, p * view.kStokes + k);
        view.subtract_scanned(p, view.times(coupling, p, sum), scanned.data());
      }
    });
    Array<double> partial(system.size()), mine(system.my_rows().size());
    for (int lane = 0; lane < std::ssize(group); ++lane) {
      std::ranges::transform(scanned, partial.begin(), [lane](const Value& each) { return each[lane]; });
      system.sum_to_rows(partial, mine);
      std::ranges::transform(group[lane].rhs, mine, group[lane].rhs.begin(), std::plus());
    }
  });
}

void subtract_baselines(const NormalSystem& system, const HitTable& table, const PixelCovariance& covariance,
                        std::span<Destriping> batch) {
  in_lanes(batch, [&]<class Value>(std::span<Destriping> group) {
    Array<Value> amplitudes(system.size(), Value{});
    std::span<const double> solution;
    for (int lane = 0; lane < Value::kCount; ++lane) {
      // Spare lanes repeat the last.
      if (lane < std::ssize(group)) solution = system.gather(group[lane].equations.solution);
      for (int64_t b = 0; b < system.size(); ++b) amplitudes[b].set(lane, solution[b]);
    }
    const auto totals =
        of_each_lane<Value>(group, [](const Destriping& work) { return work.total.values.data(); });
    const auto maps =
        of_each_lane<Value>(group, [](Destriping& work) { return work.destriped.values.data(); });
    with_cells(table, [&, matrices = covariance.matrices.data(), pixels = table.pixels.size()](auto view) {
      for (int64_t p = 0; p < pixels; ++p) {
        const auto stripes = view.times(matrices, p, view.project(p, amplitudes.data()));
        for (int k = 0; k < view.kStokes; ++k) {
          Value destriped = Value::read(totals, p * view.kStokes + k);
          destriped -= stripes[k];
          for (int lane = 0; lane < Value::kCount; ++lane) maps[lane][p * view.kStokes + k] = destriped[lane];
        }
      }
    });
  });
}

}  // namespace ringscan
