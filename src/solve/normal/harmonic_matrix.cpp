#include "solve/normal/harmonic_matrix.hpp"

#include <algorithm>

namespace ringscan {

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
  for (std::size_t k = transforms_.size(); k < timeline_.segments.size(); ++k) {
    std::vector<Transform>& transforms = transforms_.emplace_back();
    harmonics_.for_each_transform(k, [&](const NodeBasis& basis, Slab first, Slab second) {
      Transform& made = transforms.emplace_back(Transform{nullptr, first, second});
      const HarmonicSet set = basis.harmonics();
      made.band = &bands_.try_emplace({set, made.size()}, set, set.length, made.size()).first->second;
      grids_.resize(
          std::max<int64_t>(std::ssize(grids_), 2 * (made.band->nodes + BandLimit::kTaps) * lane_count()));
      zeros_.resize(std::max(std::ssize(zeros_), made.size()), 0);
    });
  }
  summed_product_.resize(zeros_.size() * lane_count());
}

LanePass HarmonicMatrix::pass_over(const Transform& transform, const SegmentView& view,
                                   const float* amplitudes) const {
  return {*transform.band,    view,       lanes_.factor, tables_.slot_gain().data(),
          timeline_.stokes(), amplitudes, grids_.data()};
}

const float* HarmonicMatrix::harmonics_of(const Transform& transform, const float* x) const {
  const int64_t lanes = lane_count();
  if (transform.second.empty()) return x + transform.first.begin * lanes;
  summed_.assign(transform.size() * lanes, 0);
  for (const Slab rows : {transform.first, transform.second})
    std::transform(x + rows.begin * lanes, x + rows.end * lanes, summed_.begin(), summed_.begin(),
                   std::plus());
  return summed_.data();
}

void HarmonicMatrix::add_product(const Transform& transform, float* y) const {
  const int64_t lanes = lane_count();
  for (const Slab rows : {transform.first, transform.second}) {
    float* first = y + rows.begin * lanes;
    std::transform(first, y + rows.end * lanes, summed_product_.begin(), first, std::plus());
  }
}

void HarmonicMatrix::bin_lanes(std::size_t /*term*/, const float* x, double /*factor*/, float* sums) const {
  tables_.for_each_segment([&](std::size_t k) {
    for (const Transform& each : transforms_[k])
      pass_over(each, tables_.view(k, Table::crossings), harmonics_of(each, x)).bin(sums);
  });
}

// A pass in which each sample is a slot of its own leads between the harmonics and the samples.
void HarmonicMatrix::scan_through_samples(std::size_t segment, const float* sky, const float* x,
                                          float* y) const {
  const int64_t lanes = lane_count(), length = timeline_.samples_of(segment).size(),
                stokes = timeline_.stokes();
  while (std::ssize(sample_numbers_) < length)
    sample_numbers_.push_back(static_cast<int32_t>(sample_numbers_.size()));
  const auto pass_of = [&](const Transform& each) {
    const SegmentView own_slots{sample_numbers_.data(), length, nullptr, nullptr, 1, nullptr};
    return LanePass{*each.band, own_slots, 1, nullptr, 1, harmonics_of(each, x), grids_.data()};
  };
  samples_.assign(length * lanes, 0);
  for (const Transform& each : transforms_[segment]) pass_of(each).bin(samples_.data());

  const SegmentView view = tables_.view(segment, Table::crossings);
  const std::span<const double> gain = tables_.slot_gain();
  for (int64_t i = 0; i < length; ++i) {
    const auto weight =
        static_cast<float>(lanes_.factor * (view.weights != nullptr ? view.weights[i] : view.weight) *
                           (gain.empty() ? 1 : gain[view.slots[i]]));
    const float* seen = sky + view.slots[i] * stokes * lanes;
    float* sample = &samples_[i * lanes];
    for (int64_t lane = 0; lane < lanes; ++lane) {
      const float polarised =
          stokes == 1 ? 0 : view.q[i] * seen[lanes + lane] + view.u[i] * seen[2 * lanes + lane];
      sample[lane] = weight * (seen[lane] + polarised - sample[lane]);
    }
  }
  for (const Transform& each : transforms_[segment]) {
    PerLane unused{};
    pass_of(each).project(samples_.data(), false, zeros_.data(), summed_product_.data(), unused);
    add_product(each, y);
  }
}

PerLane HarmonicMatrix::scan_lanes(std::size_t /*term*/, const float* sky, const float* x, double /*factor*/,
                                   float* y) const {
  const int lanes = lane_count();
  PerLane curvature{};
  if (harmonics_.is_orthogonal()) {
    tables_.for_each_segment([&](std::size_t k) {
      const Transform& only = transforms_[k].front();
      const int64_t first = only.first.begin;
      pass_over(only, tables_.view(k, Table::crossings), x + first * lanes)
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
  tables_.for_each_segment([&](std::size_t k) {
    if (transforms_[k].size() > 1) return scan_through_samples(k, sky, x, y);
    const Transform& only = transforms_[k].front();
    pass_over(only, tables_.view(k, Table::crossings), harmonics_of(only, x))
        .project(sky, true, zeros_.data(), summed_product_.data(), curvature);
    add_product(only, y);
  });
  return lane_products(Batch(x, rows, lanes), Batch<const float>(y, rows, lanes));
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
    for (const Transform& each : transforms_[k]) {
      summed_.assign(each.size() * lanes, 0);
      for (const Slab rows : {each.first, each.second}) {
        for (int lane = 0; lane < std::ssize(group) && !rows.empty(); ++lane) {
          const double* solution = &group[lane].equations.solution[rows.begin];
          group[lane].baselines[k] += *solution;
          for (int64_t h = 0; h < rows.size(); ++h)
            summed_[h * lanes + lane] += static_cast<float>(solution[h]);
          prefetch(solution + rows.size(), rows.size());
        }
      }
      pass_over(each, tables_.view(k, Table::crossings), summed_.data()).bin(lanes_.sums.data());
    }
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
