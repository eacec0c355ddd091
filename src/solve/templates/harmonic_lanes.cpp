#include "solve/templates/harmonic_lanes.hpp"

#include "solve/fit.hpp"

namespace ringscan {

std::unique_ptr<LaneSystem> NoiseHarmonics::make_lanes(ScanTables& tables, double error) const {
  return has_common_mode_ || !trends_.empty() ? nullptr
                                              : std::make_unique<HarmonicLanes>(tables, *this, error);
}

HarmonicLanes::HarmonicLanes(ScanTables& tables, const NoiseHarmonics& harmonics, double error)
    : tables_(tables),
      harmonics_(harmonics),
      routes_(tables.binners().back().table()),
      error_(error),
      with_series_(!tables.weighs_evenly()) {
  const Array<double>&weights = harmonics.weights(), &prior = harmonics.prior_diagonal();
  unit_ = tables.comm().max(weights.empty() ? 0 : std::ranges::max(weights));
  if (unit_ == 0) unit_ = 1;
  constexpr double kLeastFirmTie = 0.05;  // Of an offset's weight.
  is_tie_firm_ = tables.comm().any(std::ranges::any_of(
      tie_places(), [&](int64_t row) { return prior[row] > kLeastFirmTie * weights[row]; }));
  tables.comm().together([&] {
    const Timeline& timeline = tables.timeline();
    for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
      const auto [basis, amplitudes] = harmonics.modes_of(k);
      const BandLimit& band = bands_
                                  .try_emplace({basis, amplitudes.size()}, *basis,
                                               timeline.samples_of(k).size(), amplitudes.size())
                                  .first->second;
      band_of_.push_back(&band);
      grids_.resize(
          std::max<int64_t>(std::ssize(grids_), 2 * (band.nodes + BandLimit::kTaps) * lane_count()));
    }
    diagonal_.resize(weights.size());
    for (std::size_t i = 0; i < weights.size(); ++i)
      diagonal_[i] = static_cast<float>(((with_series_ ? 0 : weights[i]) + prior[i]) / unit_);
    for (const int64_t row : tie_places())
      diagonal_[row] = static_cast<float>(with_series_ ? 0 : weights[row] / unit_);

    const int width = routes_.stokes == 1 ? 1 : 6;
    couplings_.assign(routes_.pixels.size() * width, 0);
    for (int64_t p = 0; p < routes_.pixels.size(); ++p) {
      const double* matrix = tables.coupling(p);
      for (int k = 0; k < width && matrix != nullptr; ++k)
        couplings_[p * width + k] = static_cast<float>(matrix[k] * unit_);
    }
    sums_.resize((routes_.slot_count + int64_t{1}) * routes_.stokes * lane_count());
    arrived_.resize(routes_.routes->incoming_size() * routes_.stokes * lane_count());
    tied_.resize(tie_places().size());
    tied_result_.resize(tied_.size());
  });
}

double HarmonicLanes::bytes(const TableLoad& crossings, double amplitudes, double segments) {
  const auto nodes = static_cast<double>(BandLimit::nodes_for(amplitudes / segments));
  return sizeof(float) *
         (lane_count() * (crossings.stokes * crossings.slots * (1 + crossings.foreign_share()) + 2 * nodes) +
          (crossings.stokes == 1 ? 1 : 6) * crossings.pixels + 2 * amplitudes +
          BandLimit::kTaps * crossings.samples / segments);
}

std::span<const int64_t> HarmonicLanes::tied_rows() const {
  return is_tie_firm_ ? tie_places() : std::span<const int64_t>();
}

std::vector<int64_t> HarmonicLanes::free_offsets() const {
  constexpr double kLeastFirmPrior = 0.1;  // Of the first harmonic's weight.
  const Array<double>&weights = harmonics_.weights(), &prior = harmonics_.prior_diagonal();
  std::vector<int64_t> rows;
  for (std::size_t k = 0; k < band_of_.size() && !is_tie_firm_; ++k) {
    const auto [offset, end] = harmonics_.modes_of(k).amplitudes;
    const bool is_firm = offset + 1 == end || prior[offset + 1] >= kLeastFirmPrior * weights[offset + 1];
    if (weights[offset] > 0 && is_firm) rows.push_back(offset);
  }
  return rows;
}

LanePass HarmonicLanes::pass_over(std::size_t segment, const float* amplitudes) {
  return {*band_of_[segment], tables_.view(segment, true),
          1 / unit_,          tables_.slot_gain().data(),
          routes_.stokes,     amplitudes,
          grids_.data()};
}

void HarmonicLanes::couple() {
  const int width = routes_.stokes * lane_count();
  std::vector deliveries = routes_.deliver(sums_.data(), arrived_.data(), width);
  couple_lanes(deliveries, routes_.stokes, couplings_);
  routes_.send_back(arrived_.data(), sums_.data(), width);
}

std::span<const double> HarmonicLanes::tied_part(const float* vector, int lane) {
  std::ranges::transform(tie_places(), tied_.begin(),
                         [&, lanes = lane_count()](int64_t row) { return vector[row * lanes + lane]; });
  return tied_;
}

PerLane HarmonicLanes::apply(const float* vector, float* result) {
  const int lanes = lane_count();
  std::ranges::fill(sums_, 0);
  for (std::size_t k = 0; k < band_of_.size(); ++k)
    pass_over(k, vector + harmonics_.modes_of(k).amplitudes.begin * lanes).bin(sums_.data());
  couple();
  PerLane curvature{};
  for (std::size_t k = 0; k < band_of_.size(); ++k) {
    const int64_t first = harmonics_.modes_of(k).amplitudes.begin;
    pass_over(k, vector + first * lanes)
        .project(sums_.data(), with_series_, &diagonal_[first], result + first * lanes, curvature);
  }
  const NoiseHarmonics::Tie* tie = harmonics_.tied_offsets();
  for (int lane = 0; lane < lanes && tie != nullptr; ++lane) {
    tie->prior.apply(tied_part(vector, lane), tied_result_);
    for (std::size_t i = 0; i < tied_.size(); ++i) {
      result[tie->places[i] * lanes + lane] += static_cast<float>(tied_result_[i] / unit_);
      curvature[lane] += tied_[i] * tied_result_[i] / unit_;
    }
  }
  return curvature;
}

// The lanes pass through the crossings' table, and know the mean of a whole segment alone: its offset.
bool HarmonicLanes::subtract(std::span<Destriping> batch) {
  const Timeline& timeline = tables_.timeline();
  if (tables_.comm().any(tables_.binners().size() > 1 ||
                         timeline.baseline_count() != std::ssize(timeline.segments)))
    return false;
  for (std::size_t first = 0, lanes = lane_count(); first < batch.size(); first += lanes) {
    const std::span group = batch.subspan(first, std::min(lanes, batch.size() - first));
    bin_solutions(group);
    subtract_sums(group);
  }
  return true;
}

void HarmonicLanes::bin_solutions(std::span<Destriping> group) {
  const int lanes = lane_count();
  Array<float> amplitudes;
  std::ranges::fill(sums_, 0);
  for (Destriping& work : group) work.baselines.clear();
  for (std::size_t k = 0; k < band_of_.size(); ++k) {
    const Slab rows = harmonics_.modes_of(k).amplitudes;
    amplitudes.resize(rows.size() * lanes, 0);
    for (int lane = 0; Destriping & work : group) {
      const double* solution = &work.equations.solution[rows.begin];
      work.baselines.push_back(*solution);
      for (int64_t h = 0; h < rows.size(); ++h)
        amplitudes[h * lanes + lane] = static_cast<float>(solution[h]);
      prefetch(solution + rows.size(), rows.size());
      ++lane;
    }
    pass_over(k, amplitudes.data()).bin(sums_.data());
  }
}

void HarmonicLanes::subtract_sums(std::span<Destriping> group) {
  const int lanes = lane_count(), stokes = routes_.stokes;
  std::vector<double*> maps;
  for (Destriping& work : group) {
    work.destriped.values.assign(work.total.values.size(), 0);
    maps.push_back(work.destriped.values.data());
  }
  for (Delivery<float> each : routes_.deliver(sums_.data(), arrived_.data(), stokes * lanes)) {
    for (const double unit = unit_; each.pixel != each.end; ++each.pixel) {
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

void HarmonicLanes::precondition_tied(const float* residual, float* result) {
  const NoiseHarmonics::Tie* tie = harmonics_.tied_offsets();
  for (int lane = 0, lanes = lane_count(); lane < lanes && is_tie_firm_; ++lane) {
    tie->prior.precondition(tied_part(residual, lane), tied_result_);
    for (std::size_t i = 0; i < tied_.size(); ++i)
      result[i * lanes + lane] = static_cast<float>(tied_result_[i] * unit_);
  }
}

}  // namespace ringscan
