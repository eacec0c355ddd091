#include "mapping/templates/baseline_prior.hpp"

#include <numeric>

#include "mapping/templates/noise_prior.hpp"

namespace ringscan {
namespace {

double sum_over(std::span<const double> values, Slab part) {
  return std::accumulate(values.begin() + part.begin, values.begin() + part.end, 0.0);
}

}  // namespace

BaselinePrior::Harmonics::Harmonics(const MeanSpectrum& spectrum, int count, bool periodic)
    : basis(count, periodic), precisions(count, 0), inverses(count, 0), coefficients(count) {
  for (int h = 1; h < count; ++h) {
    precisions[h] = spectrum.precision(basis.frequency(h));
    inverses[h] = 1 / (1 + precisions[h]);
    diagonal += precisions[h] / count;
  }
}

void BaselinePrior::Harmonics::filter(const std::vector<double>& eigenvalues, std::span<double> values) {
  basis.analyse<double>(values, coefficients);
  for (int64_t h = 0; h < std::ssize(values); ++h) coefficients[h] *= eigenvalues[h] / basis.squared_norm(h);
  std::ranges::copy(basis.synthesise<double>(coefficients), values.begin());
}

BaselinePrior::BaselinePrior(std::unique_ptr<Fit> offsets, const Timeline& timeline,
                             std::span<const double> sigmas)
    : offsets_(std::move(offsets)), diagonal_(offsets_->system().row_sizes()) {
  const std::vector<int32_t> series = series_of(comm(), timeline.segments);
  std::vector<SeriesPrior::Run> runs;
  int64_t means = 0;
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    const Segment& segment = timeline.segments[k];
    const Slab baselines = segment.baselines;
    if (sum_over(diagonal_, baselines) == 0) continue;
    const auto samples = static_cast<double>(timeline.samples_of(k).size());
    const double once_s = samples * segment.sample_time_s, duration_s = once_s * segment.spins;
    // A ring's baselines differ by a sample at most. In a continuous scan the last may be short.
    const auto* starts = &timeline.baseline_start[baselines.begin];
    const double length = segment.closed ? samples / baselines.size() : starts[1] - starts[0];
    // The common mode is not fitted apart here, so the baselines must be free to take it up.
    MeanSpectrum spectrum{length * segment.sample_time_s, segment.noise, segment.common};
    Piece piece{baselines, means, length / (sigmas[k] * sigmas[k]), nullptr};
    SeriesPrior::Run run{series[k],        segment.start_s,    duration_s,
                         baselines.size(), piece.white_weight, {spectrum}};
    if (segment.spins > 1) {
      const bool periodic =
          noise_closes_ring(segment.noise, 1 / once_s) && noise_closes_ring(segment.common, 1 / once_s);
      const auto count = static_cast<int>(baselines.size());
      if (count > 1)
        piece.harmonics =
            &harmonics_.try_emplace({spectrum, count, periodic}, spectrum, count, periodic).first->second;
      run.count = 1;
      run.white_weight *= count;
      run.model.spectrum.step_s = duration_s;
    }
    means += run.count;
    pieces_.push_back(piece);
    runs.push_back(run);
  }
  means_.resize(means);
  gather(diagonal_, false);
  series_.emplace(comm(), runs, means_);

  products_ = series_->diagonal();
  for (const Piece& piece : pieces_) {
    if (piece.harmonics == nullptr) continue;
    const auto count = static_cast<double>(piece.baselines.size());
    products_[piece.first_mean] =
        products_[piece.first_mean] / (count * count) + piece.white_weight * piece.harmonics->diagonal;
  }
  scatter(false, diagonal_);
  std::ranges::replace(diagonal_, 0.0, 1.0);
}

void BaselinePrior::gather(std::span<const double> vector, bool average) const {
  for (const Piece& piece : pieces_) {
    const Slab own = piece.baselines;
    if (piece.harmonics == nullptr) {
      std::copy_n(&vector[own.begin], own.size(), &means_[piece.first_mean]);
    } else {
      means_[piece.first_mean] = sum_over(vector, own) / static_cast<double>(average ? own.size() : 1);
    }
  }
}

void BaselinePrior::scatter(bool average, std::span<double> vector) const {
  for (const Piece& piece : pieces_) {
    const Slab own = piece.baselines;
    const int64_t stride = piece.harmonics == nullptr ? 1 : 0;
    const double share = average && stride == 0 ? 1 / static_cast<double>(own.size()) : 1;
    for (int64_t b = 0; b < own.size(); ++b)
      vector[own.begin + b] += share * products_[piece.first_mean + stride * b];
  }
}

void BaselinePrior::apply(std::span<const double> vector, std::span<double> result) const {
  offsets_->system().apply(vector, result);
  gather(vector, true);
  series_->apply(means_, products_);
  scatter(true, result);
  for (const Piece& piece : pieces_) {
    if (piece.harmonics == nullptr) continue;
    const Slab own = piece.baselines;
    ring_.assign(vector.begin() + own.begin, vector.begin() + own.end);
    piece.harmonics->filter(piece.harmonics->precisions, ring_);
    for (int64_t b = 0; b < own.size(); ++b) result[own.begin + b] += piece.white_weight * ring_[b];
  }
}

// The inverse for a known sky and even weights, scaled on both sides to where flags and masks leave less.
void BaselinePrior::precondition(std::span<const double> residual, std::span<double> result) const {
  std::ranges::fill(result, 0);
  gather(residual, false);
  series_->precondition(means_, products_);
  scatter(false, result);
  for (const Piece& piece : pieces_) {
    if (piece.harmonics == nullptr) continue;
    const Slab own = piece.baselines;
    ring_.resize(own.size());
    ring_scale_.resize(own.size());
    for (int64_t b = 0; b < own.size(); ++b) {
      ring_scale_[b] = std::sqrt((1 + piece.harmonics->diagonal) / diagonal_[own.begin + b]);
      ring_[b] = ring_scale_[b] * residual[own.begin + b];
    }
    piece.harmonics->filter(piece.harmonics->inverses, ring_);
    for (int64_t b = 0; b < own.size(); ++b) result[own.begin + b] += ring_scale_[b] * ring_[b];
  }
}

void BaselinePrior::remove_null_space(std::span<double> vector) const {
  double sum = 0, count = 0;
  for (const Piece& piece : pieces_) {
    sum += sum_over(vector, piece.baselines);
    count += static_cast<double>(piece.baselines.size());
  }
  const double constant = series_->free_constant(sum, count);
  auto next = vector.begin();
  for (const Piece& piece : pieces_) {
    std::fill(next, vector.begin() + piece.baselines.begin, 0);
    for (next = vector.begin() + piece.baselines.begin; next != vector.begin() + piece.baselines.end; ++next)
      *next -= constant;
  }
  std::fill(next, vector.end(), 0);
}

}  // namespace ringscan
