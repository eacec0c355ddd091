#include "solve/normal/slot_matrix.hpp"

#include <algorithm>

#include "solve/normal/slot_lanes.hpp"

namespace ringscan {

void SlotMatrix::multiply(std::span<const double> x, std::span<double> y, Precision precision) const {
  Binner& binner = tables_.binners().back();
  for (std::size_t term = 0; term < term_count(); ++term) {
    binner.start(1);
    bin(term, x, precision, binner);
    scan(term, tables_.couple_binned(), x, precision, y);
  }
}

void SlotMatrix::apply(Batch<const double> x, Batch<double> y) const {
  apply_by_lanes(x, y, [this](auto vector, auto result) { multiply(vector, result, Precision::full); });
}

void SlotMatrix::reserve_slots(const PixelRoutes& routes) const {
  const int64_t width = int64_t{routes.stokes} * 2 * exact_lane_count();
  lanes_.sums.resize((routes.slot_count + int64_t{1}) * width);
  lanes_.arrived.resize(routes.routes->incoming_size() * width);
}

void SlotMatrix::prepare_lanes(double factor) const {
  reserve_slots(crossing_routes());
  lanes_.factor = factor;
}

template <class Real>
void SlotMatrix::couple_slots(Real* sums, Real* arrived, int lanes, double factor) const {
  const PixelRoutes& routes = crossing_routes();
  std::vector deliveries = routes.deliver(sums, arrived, routes.stokes * lanes);
  couple_lanes<Real>(deliveries, tables_, factor);
  routes.send_back(arrived, sums, routes.stokes * lanes);
}

template void SlotMatrix::couple_slots(double*, double*, int, double) const;

PerLane SlotMatrix::apply_rounded(Batch<const float> x, Batch<float> y, double factor) const {
  if (!has_lanes()) return Operator::apply_rounded(x, y, factor);
  if (factor != lanes_.factor) tables_.comm().together([&] { prepare_lanes(factor); });
  reserve_slots(crossing_routes());
  PerLane curvature{};
  for (std::size_t term = 0; term < term_count(); ++term) {
    std::ranges::fill(lanes_.sums, 0);
    bin_lanes(term, x.values, factor, lanes_.sums.data());
    couple_slots(lanes_.sums.data(), lanes_.arrived.data(), x.width, factor);
    curvature = scan_lanes(term, lanes_.sums.data(), x.values, factor, y.values);
  }
  return curvature;
}

void SlotMatrix::fill_map(std::span<const double> amplitudes, Precision precision, SkyMap& map,
                          Array<double>& means) const {
  Binner& binner = tables_.binners().front();
  binner.start(1);
  bin_for_map(amplitudes, precision, binner, means);
  binner.deliver(map.values);
  tables_.normalise(map);
}

SkyMap SlotMatrix::map_of(std::span<const double> amplitudes) {
  SkyMap map = tables_.empty_map();
  Array<double> means;
  fill_map(amplitudes, Precision::full, map, means);
  return map;
}

void SlotMatrix::subtract(std::span<Destriping> batch) {
  for (Destriping& work : batch) {
    fill_map(work.equations.solution, map_precision_, work.destriped, work.baselines);
    Array<double>& map = work.destriped.values;
    std::ranges::transform(work.total.values, map, map.begin(), std::minus());
  }
}

}  // namespace ringscan
