#include "solve/templates/baseline_prior.hpp"

#include <numeric>

namespace ringscan {
namespace {

double sum_over(std::span<const double> values, Slab part) {
  return std::accumulate(values.begin() + part.begin, values.begin() + part.end, 0.0);
}

// Returns the time of the middle of each of a segment's baselines, in seconds from the mean of those times.
std::vector<double> baseline_times(const Timeline& timeline, std::size_t segment) {
  std::vector<double> times;
  timeline.for_each_baseline(segment, [&](int64_t /*baseline*/, Slab samples) {
    times.push_back(timeline.segments[segment].sample_time_s *
                    static_cast<double>(samples.begin + samples.end) / 2);
  });
  const double mean = std::reduce(times.begin(), times.end()) / static_cast<double>(times.size());
  for (double& time : times) time -= mean;
  return times;
}

}  // namespace

BaselinePrior::Harmonics::Harmonics(const HarmonicPrior& prior)
    : basis(prior.harmonics),
      precisions(prior.precisions()),
      inverses(precisions.size(), 0),
      coefficients(precisions.size()) {
  for (std::size_t h = 1; h < precisions.size(); ++h) {
    inverses[h] = 1 / (1 + precisions[h]);
    diagonal += precisions[h] / static_cast<double>(precisions.size());
  }
}

void BaselinePrior::Harmonics::filter(const std::vector<double>& eigenvalues, std::span<double> values) {
  basis.analyse<double>(values, coefficients);
  for (int64_t h = 0; h < std::ssize(values); ++h) coefficients[h] *= eigenvalues[h] / basis.squared_norm(h);
  std::ranges::copy(basis.synthesise<double>(coefficients), values.begin());
}

BaselinePrior::BaselinePrior(const Comm& comm, const Timeline& timeline, std::span<const double> weights,
                             std::span<const double> sigmas)
    : weights_(weights),
      is_series_(!comm.any(std::ranges::any_of(timeline.segments, baselines_have_harmonics))) {
  const std::vector<int32_t> series = series_of(comm, timeline.segments);
  std::vector<SeriesPrior::Run> runs;
  std::vector<HarmonicPrior> ring_priors;
  const double span_s = mission_span_s(comm, timeline);
  int64_t means = 0;
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    const Segment& segment = timeline.segments[k];
    const Slab baselines = segment.baselines;
    if (sum_over(weights, baselines) == 0) continue;
    const double duration_s = timeline.seconds_in(k);
    const auto* starts = &timeline.baseline_start[baselines.begin];
    const double length =
        typical_baseline_samples(segment, timeline.samples_of(k).size(), starts[1] - starts[0]);
    const MeanSpectrum spectrum =
        ring_priors.emplace_back(HarmonicPrior::of_baselines(segment, length, span_s)).spectrum;
    const Piece piece{k, baselines, means, length / (sigmas[k] * sigmas[k]), nullptr};
    SeriesPrior::Run run{series[k],          segment.start_s, duration_s,    baselines.size(),
                         piece.white_weight, {spectrum},      segment.series};
    if (segment.spins > 1) {
      run.count = 1;
      run.white_weight *= static_cast<double>(baselines.size());
      run.model.spectrum.step_s = duration_s;
    }
    means += run.count;
    if (is_series_) run.skipped = baselines.begin - (pieces_.empty() ? 0 : pieces_.back().baselines.end);
    pieces_.push_back(piece);
    runs.push_back(run);
  }
  if (is_series_) {
    series_.emplace(comm, runs, weights);
    return;
  }
  model_rings(comm, timeline, runs, ring_priors);
  means_.resize(means);
  gather(weights, false);
  series_.emplace(comm, runs, means_);
  products_.resize(means);
  if (harmonics_.empty()) return;
  ring_scale_ = diagonal();
  for (const Piece& piece : pieces_) {
    for (int64_t b = piece.baselines.begin; b < piece.baselines.end && piece.harmonics != nullptr; ++b)
      ring_scale_[b] = std::sqrt((1 + piece.harmonics->diagonal) / (weights[b] + ring_scale_[b]));
  }
}

Array<double> BaselinePrior::diagonal() const {
  if (is_series_) return series_->diagonal();
  products_ = series_->diagonal();
  for (const Piece& piece : pieces_) {
    if (piece.harmonics == nullptr) continue;
    const auto count = static_cast<double>(piece.baselines.size());
    products_[piece.first_mean] =
        products_[piece.first_mean] / (count * count) + piece.white_weight * piece.harmonics->diagonal;
  }
  Array<double> result(weights_.size(), 0);
  scatter(false, result);
  return result;
}

SharedOperator BaselinePrior::operator_for(SeriesPrior::Matrix matrix) const {
  if (is_series_) {
    return operator_on_batches([this, matrix](auto x, auto y, double factor, Update update) {
      return series_->multiply(matrix, x, y, factor, update);
    });
  }
  const bool is_inverse = matrix == SeriesPrior::Matrix::inverse;
  return operator_of(
      std::bind_front(is_inverse ? &BaselinePrior::precondition : &BaselinePrior::multiply, this));
}

void BaselinePrior::model_rings(const Comm& comm, const Timeline& timeline,
                                std::span<const SeriesPrior::Run> runs,
                                std::span<HarmonicPrior> ring_priors) {
  if (comm.any(std::ranges::any_of(timeline.segments, baselines_have_trend))) trends_.emplace(comm, runs);
  for (std::size_t i = 0; i < pieces_.size(); ++i) {
    Piece& piece = pieces_[i];
    const Segment& segment = timeline.segments[piece.segment];
    const bool is_predicted = ring_priors[i].reach.is_predicted =
        baselines_have_trend(segment) && trends_->predicts(i);
    if (trends_)
      trends_->place(piece.baselines,
                     is_predicted ? baseline_times(timeline, piece.segment) : std::vector<double>());
    if (baselines_have_harmonics(segment))
      piece.harmonics = &harmonics_.try_emplace(ring_priors[i], ring_priors[i]).first->second;
  }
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

void BaselinePrior::multiply(std::span<const double> vector, std::span<double> result) const {
  std::ranges::fill(result, 0);
  if (!trends_) return add_detrended_prior(vector, result);
  detrended_.assign(vector.begin(), vector.end());
  trends_->multiply(-1, detrended_);
  add_detrended_prior(detrended_, result);
  trends_->multiply_transposed(-1, result);
}

void BaselinePrior::add_detrended_prior(std::span<const double> vector, std::span<double> result) const {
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

// The preconditioner is the inverse for a known sky and even weights. It is scaled on both sides to the
// smaller weights that flags and masks leave.
void BaselinePrior::precondition(std::span<const double> residual, std::span<double> result) const {
  if (trends_) {
    trended_residual_.assign(residual.begin(), residual.end());
    trends_->multiply_transposed(1, trended_residual_);
    residual = trended_residual_;
  }
  std::ranges::fill(result, 0);
  gather(residual, false);
  series_->precondition(means_, products_);
  scatter(false, result);
  for (const Piece& piece : pieces_) {
    if (piece.harmonics == nullptr) continue;
    const Slab own = piece.baselines;
    ring_.resize(own.size());
    for (int64_t b = 0; b < own.size(); ++b) ring_[b] = ring_scale_[own.begin + b] * residual[own.begin + b];
    piece.harmonics->filter(piece.harmonics->inverses, ring_);
    for (int64_t b = 0; b < own.size(); ++b) result[own.begin + b] += ring_scale_[own.begin + b] * ring_[b];
  }
  if (trends_) trends_->multiply(1, result);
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
