#include "solve/offsets/offset_fit.hpp"

#include "solve/offsets/crossing_lanes.hpp"
#include "solve/pixels/cell_view.hpp"
#include "solve/pixels/lanes.hpp"

namespace ringscan {
namespace {

// The weighted sums of a stream in the pixels of a table, and this rank's rows of its right-hand side.
struct SumsAndRhs {
  std::span<const double> pixel_sums;
  std::span<double> rhs;
};

// Subtracts one term's H' K sums from each right-hand side.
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

}  // namespace

std::unique_ptr<LaneSystem> OffsetFit::make_lanes() const {
  return system_.size() * lane_count() > INT32_MAX ? nullptr : std::make_unique<CrossingLanes>(system_);
}

void OffsetFit::start_rhs(Destriping& work) {
  Array<double>& rhs = work.equations.rhs = work.baseline_sums;
  for (std::size_t t = 0; t < tables_.terms().size() && !tables_.crossings_share_table(); ++t) {
    subtract_scanned_sums(system_, tables_.terms()[t],
                          std::array{SumsAndRhs{tables_.crossing_sums(t, work.total.values), rhs}});
  }
}

void OffsetFit::finish_rhs(std::span<Destriping> batch) {
  if (!tables_.crossings_share_table()) return;
  std::vector<SumsAndRhs> sums;
  for (Destriping& work : batch) sums.push_back({work.total.values, work.equations.rhs});
  subtract_scanned_sums(system_, tables_.terms().front(), sums);
}

SkyMap OffsetFit::map_of(std::span<const double> solution) {
  SkyMap map = tables_.empty_map();
  map.values.resize(map.pixels.size() * map.components);
  with_cells(tables_.table(), [&, amplitudes = system_.gather(solution).data()](auto view) {
    for (int64_t p = 0; p < map.pixels.size(); ++p)
      std::ranges::copy(view.project(p, amplitudes), &map.values[p * view.kStokes]);
  });
  tables_.normalise(map);
  return map;
}

void OffsetFit::subtract(std::span<Destriping> batch) {
  const HitTable& table = tables_.table();
  for (Destriping& work : batch) {
    work.destriped.values.resize(work.total.values.size());
    work.baselines = work.equations.solution;
  }
  in_lanes(batch, [&]<class Value>(std::span<Destriping> group) {
    Array<Value> amplitudes(system_.size(), Value{});
    std::span<const double> solution;
    for (int lane = 0; lane < Value::kCount; ++lane) {
      // Spare lanes repeat the last.
      if (lane < std::ssize(group)) solution = system_.gather(group[lane].equations.solution);
      for (int64_t b = 0; b < system_.size(); ++b) amplitudes[b].set(lane, solution[b]);
    }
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
