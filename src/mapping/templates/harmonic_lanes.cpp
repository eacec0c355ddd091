#include "mapping/templates/harmonic_lanes.hpp"

namespace ringscan {

std::unique_ptr<LaneSystem> NoiseHarmonics::make_lanes(ScanTables& tables, double error) const {
  return has_common_mode_ ? nullptr : std::make_unique<HarmonicLanes>(tables, *this, error);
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
    for (const int64_t row : HarmonicLanes::tied_rows())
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
    tied_.resize(HarmonicLanes::tied_rows().size());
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
  const NoiseHarmonics::Tie* tie = harmonics_.tied_offsets();
  return tie != nullptr ? tie->places : std::span<const int64_t>();
}

LanePass HarmonicLanes::pass_over(std::size_t segment, const float* vector) {
  return {*band_of_[segment], tables_.view(segment, true),
          1 / unit_,          tables_.slot_gain().data(),
          routes_.stokes,     vector + harmonics_.modes_of(segment).amplitudes.begin * lane_count(),
          grids_.data()};
}

void HarmonicLanes::couple() {
  const int width = routes_.stokes * lane_count();
  std::vector deliveries = routes_.deliver(sums_.data(), arrived_.data(), width);
  couple_lanes(deliveries, routes_.stokes, couplings_);
  routes_.send_back(arrived_.data(), sums_.data(), width);
}

std::span<const double> HarmonicLanes::tied_part(const float* vector, int lane) {
  std::ranges::transform(tied_rows(), tied_.begin(),
                         [&, lanes = lane_count()](int64_t row) { return vector[row * lanes + lane]; });
  return tied_;
}

void HarmonicLanes::apply(const float* vector, float* result) {
  const int lanes = lane_count();
  std::ranges::fill(sums_, 0);
  for (std::size_t k = 0; k < band_of_.size(); ++k) pass_over(k, vector).bin(sums_.data());
  couple();
  for (std::size_t k = 0; k < band_of_.size(); ++k) {
    const int64_t first = harmonics_.modes_of(k).amplitudes.begin;
    pass_over(k, vector).project(sums_.data(), with_series_, &diagonal_[first], result + first * lanes);
  }
  const NoiseHarmonics::Tie* tie = harmonics_.tied_offsets();
  for (int lane = 0; lane < lanes && tie != nullptr; ++lane) {
    tie->prior.apply(tied_part(vector, lane), tied_result_);
    for (std::size_t i = 0; i < tied_.size(); ++i)
      result[tie->places[i] * lanes + lane] += static_cast<float>(tied_result_[i] / unit_);
  }
}

void HarmonicLanes::precondition_tied(const float* residual, float* result) {
  const NoiseHarmonics::Tie* tie = harmonics_.tied_offsets();
  for (int lane = 0, lanes = lane_count(); lane < lanes && tie != nullptr; ++lane) {
    tie->prior.precondition(tied_part(residual, lane), tied_result_);
    for (std::size_t i = 0; i < tied_.size(); ++i)
      result[i * lanes + lane] = static_cast<float>(tied_result_[i] * unit_);
  }
}

}  // namespace ringscan
