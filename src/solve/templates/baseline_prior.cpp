#include "solve/templates/baseline_prior.hpp"

#include <numeric>

#include "solve/priors/noise_prior.hpp"

namespace ringscan {
namespace {

double sum_over(std::span<const double> values, Slab part) {
  return std::accumulate(values.begin() + part.begin, values.begin() + part.end, 0.0);
}

// The middle of each of a segment's baselines, in seconds from their mean.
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

BaselinePrior::Harmonics::Harmonics(const MeanSpectrum& spectrum, int count, bool periodic, SlowReach reach)
    : basis(count, periodic), precisions(count, 0), inverses(count, 0), coefficients(count) {
  const std::vector<double> leaked = leaked_powers(spectrum.noise, spectrum.step_s * count, reach, count),
                            added = leaked_powers(spectrum.added, spectrum.step_s * count, reach, count);
  for (int h = 1; h < count; ++h) {
    precisions[h] = 1 / (1 / spectrum.precision(basis.frequency(h)) + leaked[h] + added[h]);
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
  std::vector<MeanSpectrum> within;
  int64_t means = 0;
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    const Segment& segment = timeline.segments[k];
    const Slab baselines = segment.baselines;
    if (sum_over(diagonal_, baselines) == 0) continue;
    const auto samples = static_cast<double>(timeline.samples_of(k).size());
    const double duration_s = timeline.seconds_in(k);
    // A ring's baselines differ by a sample at most. In a continuous scan the last may be short.
    const auto* starts = &timeline.baseline_start[baselines.begin];
    const double length = segment.closed ? samples / baselines.size() : starts[1] - starts[0];
    // The common mode is not fitted apart here, so the baselines must be free to take it up.
    const MeanSpectrum spectrum{length * segment.sample_time_s, segment.noise, segment.common};
    const Piece piece{k, baselines, means, length / (sigmas[k] * sigmas[k]), nullptr};
    SeriesPrior::Run run{series[k],          segment.start_s, duration_s,    baselines.size(),
                         piece.white_weight, {spectrum},      segment.series};
    if (segment.spins > 1) {
      run.count = 1;
      run.white_weight *= static_cast<double>(baselines.size());
      run.model.spectrum.step_s = duration_s;
    }
    means += run.count;
    pieces_.push_back(piece);
    runs.push_back(run);
    within.push_back(spectrum);
  }
  model_rings(timeline, runs, within);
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

void BaselinePrior::model_rings(const Timeline& timeline, std::span<const SeriesPrior::Run> runs,
                                std::span<const MeanSpectrum> within) {
  const auto has_harmonics = [](const Segment& segment) {
    return segment.spins > 1 && segment.baselines.size() > 1;
  };
  const auto has_trend = [&](const Segment& segment) {
    return has_harmonics(segment) && (is_steep(segment.noise) || is_steep(segment.common));
  };
  if (comm().any(std::ranges::any_of(timeline.segments, has_trend))) trends_.emplace(comm(), runs);
  const double span_s = mission_span_s(comm(), timeline);
  for (std::size_t i = 0; i < pieces_.size(); ++i) {
    Piece& piece = pieces_[i];
    const Segment& segment = timeline.segments[piece.segment];
    SlowReach reach = reach_of(segment, runs[i].duration_s, span_s);
    reach.is_predicted = has_trend(segment) && trends_->predicts(i);
    if (trends_)
      trends_->place(piece.baselines,
                     reach.is_predicted ? baseline_times(timeline, piece.segment) : std::vector<double>());
    if (!has_harmonics(segment)) continue;
    const double spin_hz = segment.spins / runs[i].duration_s;
    const bool periodic =
        noise_closes_ring(segment.noise, spin_hz) && noise_closes_ring(segment.common, spin_hz);
    const auto count = static_cast<int>(piece.baselines.size());
    piece.harmonics =
        &harmonics_.try_emplace({within[i], count, periodic, reach}, within[i], count, periodic, reach)
             .first->second;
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

void BaselinePrior::apply(std::span<const double> vector, std::span<double> result) const {
  offsets_->system().apply(vector, result);
  if (!trends_) return add_own_prior(vector, result);
  detrended_.assign(vector.begin(), vector.end());
  trends_->multiply(-1, detrended_);
  pulls_.assign(result.size(), 0);
  add_own_prior(detrended_, pulls_);
  trends_->multiply_transposed(-1, pulls_);
  std::ranges::transform(result, pulls_, result.begin(), std::plus());
}

void BaselinePrior::add_own_prior(std::span<const double> vector, std::span<double> result) const {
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
  if (trends_) {
    pulls_.assign(residual.begin(), residual.end());
    trends_->multiply_transposed(1, pulls_);
    residual = pulls_;
  }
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
