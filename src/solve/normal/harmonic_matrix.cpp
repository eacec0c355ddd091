#include "solve/normal/harmonic_matrix.hpp"

#include <algorithm>

namespace ringscan {
namespace {

int64_t summed_size(const NoiseHarmonics::SegmentModes& modes) {
  return std::max(modes.own.amplitudes.size(), modes.common.amplitudes.size());
}

}  // namespace

// The kernels make one transform for a segment, so a common mode must have the basis of the segment's own
// noise.
HarmonicMatrix::HarmonicMatrix(ScanTables& tables, NoiseHarmonics& harmonics, Array<double> added,
                               double tolerance)
    : SampleMatrix(tables, harmonics, std::move(added), tolerance),
      harmonics_(harmonics),
      has_lanes_(!tables.comm().any(std::ranges::any_of(harmonics.segment_modes(), [](const auto& modes) {
        return modes.common.basis != nullptr && modes.common.basis != modes.own.basis;
      }))) {}

double HarmonicMatrix::lane_bytes(const TableLoad& crossings, double amplitudes, double segments) {
  const auto nodes = static_cast<double>(BandLimit::nodes_for(amplitudes / segments));
  return SlotMatrix::lane_bytes(crossings) +
         sizeof(float) *
             (2 * lane_count() * nodes + 2 * amplitudes + BandLimit::kTaps * crossings.samples / segments);
}

void HarmonicMatrix::prepare_lanes(double factor) const {
  SlotMatrix::prepare_lanes(factor);
  rounded_diagonal_.resize(diagonal_.size());
  std::ranges::transform(diagonal_, rounded_diagonal_.begin(),
                         [factor](double each) { return static_cast<float>(factor * each); });
  for (std::size_t k = band_of_segment_.size(); k < timeline_.segments.size(); ++k) {
    const NoiseHarmonics::SegmentModes& modes = harmonics_.segment_modes()[k];
    const int64_t count = summed_size(modes);
    const BandLimit& band =
        bands_.try_emplace({modes.own.basis, count}, *modes.own.basis, timeline_.samples_of(k).size(), count)
            .first->second;
    band_of_segment_.push_back(&band);
    grids_.resize(std::max<int64_t>(std::ssize(grids_), 2 * (band.nodes + BandLimit::kTaps) * lane_count()));
  }
}

LanePass HarmonicMatrix::pass_over(std::size_t segment, const float* amplitudes) const {
  return {*band_of_segment_[segment],
          tables_.view(segment, Table::crossings),
          lanes_.factor,
          tables_.slot_gain().data(),
          timeline_.stokes(),
          amplitudes,
          grids_.data()};
}

const float* HarmonicMatrix::harmonics_of(std::size_t segment, const float* x) const {
  const NoiseHarmonics::SegmentModes& modes = harmonics_.segment_modes()[segment];
  const int64_t lanes = lane_count();
  if (harmonics_.is_orthogonal()) return x + modes.own.amplitudes.begin * lanes;
  summed_.assign(summed_size(modes) * lanes, 0);
  for (const Slab rows : {modes.own.amplitudes, modes.common.amplitudes})
    std::transform(x + rows.begin * lanes, x + rows.end * lanes, summed_.begin(), summed_.begin(),
                   std::plus());
  return summed_.data();
}

void HarmonicMatrix::bin_lanes(std::size_t /*term*/, const float* x, double /*factor*/, float* sums) const {
  tables_.for_each_segment([&](std::size_t k) { pass_over(k, harmonics_of(k, x)).bin(sums); });
}

PerLane HarmonicMatrix::scan_lanes(std::size_t /*term*/, const float* sky, const float* x, double /*factor*/,
                                   float* y) const {
  const int lanes = lane_count();
  PerLane curvature{};
  if (harmonics_.is_orthogonal()) {
    tables_.for_each_segment([&](std::size_t k) {
      const int64_t first = harmonics_.segment_modes()[k].own.amplitudes.begin;
      pass_over(k, x + first * lanes)
          .project(sky, !is_diagonal_, &rounded_diagonal_[first], y + first * lanes, curvature);
    });
    return curvature;
  }
  // Several segments add to the rows of a common mode, so the diagonal is applied beforehand.
  const int64_t rows = std::ssize(rounded_diagonal_);
  for (int64_t row = 0; row < rows; ++row) {
    for (int lane = 0; lane < lanes; ++lane)
      y[row * lanes + lane] = rounded_diagonal_[row] * x[row * lanes + lane];
  }
  curvature = lane_products(Batch(x, rows, lanes), Batch<const float>(y, rows, lanes));
  tables_.for_each_segment([&](std::size_t k) {
    const NoiseHarmonics::SegmentModes& modes = harmonics_.segment_modes()[k];
    zeros_.resize(summed_size(modes), 0);
    summed_product_.resize(zeros_.size() * lanes);
    pass_over(k, harmonics_of(k, x)).project(sky, true, zeros_.data(), summed_product_.data(), curvature);
    for (const Slab part : {modes.own.amplitudes, modes.common.amplitudes}) {
      float* first = y + part.begin * lanes;
      std::transform(first, y + part.end * lanes, summed_product_.begin(), first, std::plus());
    }
  });
  return curvature;
}

// The lanes pass through the crossings' table, and know only the mean of a whole segment, which is its
// offset.
void HarmonicMatrix::subtract(std::span<Destriping> batch) {
  const bool suits_lanes = lanes_.factor != 0 && std::ssize(batch) >= kLeastBatch &&
                           map_precision_ == Precision::single && tables_.crossings_share_table();
  if (!suits_lanes || tables_.comm().any(timeline_.baseline_count() != std::ssize(timeline_.segments)))
    return SampleMatrix::subtract(batch);
  for (std::size_t first = 0, lanes = lane_count(); first < batch.size(); first += lanes) {
    const std::span group = batch.subspan(first, std::min(lanes, batch.size() - first));
    bin_solutions(group);
    subtract_sums(group);
  }
}

void HarmonicMatrix::bin_solutions(std::span<Destriping> group) const {
  const int lanes = lane_count();
  std::ranges::fill(lanes_.sums, 0);
  for (Destriping& work : group) work.baselines.assign(timeline_.segments.size(), 0);
  tables_.for_each_segment([&](std::size_t k) {
    const NoiseHarmonics::SegmentModes& modes = harmonics_.segment_modes()[k];
    summed_.assign(summed_size(modes) * lanes, 0);
    for (const Slab rows : {modes.own.amplitudes, modes.common.amplitudes}) {
      for (int lane = 0; lane < std::ssize(group) && !rows.empty(); ++lane) {
        const double* solution = &group[lane].equations.solution[rows.begin];
        group[lane].baselines[k] += *solution;
        for (int64_t h = 0; h < rows.size(); ++h)
          summed_[h * lanes + lane] += static_cast<float>(solution[h]);
        prefetch(solution + rows.size(), rows.size());
      }
    }
    pass_over(k, summed_.data()).bin(lanes_.sums.data());
  });
}

void HarmonicMatrix::subtract_sums(std::span<Destriping> group) const {
  const int lanes = lane_count(), stokes = timeline_.stokes();
  std::vector<double*> maps;
  for (Destriping& work : group) {
    work.destriped.values.assign(work.total.values.size(), 0);
    maps.push_back(work.destriped.values.data());
  }
  for (Delivery<float> each :
       crossing_routes().deliver(lanes_.sums.data(), lanes_.arrived.data(), stokes * lanes)) {
    for (const double unit = 1 / lanes_.factor; each.pixel != each.end; ++each.pixel) {
      for (int k = 0; k < stokes; ++k, each.sums += lanes) {
        for (std::size_t lane = 0; lane < maps.size(); ++lane)
          maps[lane][int64_t{*each.pixel} * stokes + k] += unit * each.sums[lane];
      }
    }
  }
  for (Destriping& work : group) {
    tables_.normalise(work.destriped);
    Array<double>& map = work.destriped.values;
    std::ranges::transform(work.total.values, map, map.begin(), std::minus());
  }
}

}  // namespace ringscan
