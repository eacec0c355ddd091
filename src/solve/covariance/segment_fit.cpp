#include "solve/covariance/segment_fit.hpp"

#include <numeric>

namespace ringscan {

SegmentFit::SegmentFit(const WeighedSegment& weighed, SegmentPriors& priors)
    : stretches_(weighed.stretches),
      lengths_(stretches_.in_baselines),
      weights_(stretches_.count()),
      sigma_(weighed.sigma),
      filter_(priors.filter()) {
  const int64_t count = amplitude_count();
  std::vector<float> sums(count, 0);
  std::vector<bool> crosses(count, false);
  for (int64_t a = 0, i = 0; a < count; ++a) {
    double sum = 0;
    for (const int64_t end = i + stretches_in(a); i < end; ++i) {
      sum += weights_[i] = stretches_.sums[i].weight();
      if (stretches_.sums[i].terms[0].weight > 0) crosses[a] = true;
    }
    sums[a] = static_cast<float>(sum);
  }
  fitted_count_ = static_cast<double>(std::count(crosses.begin(), crosses.end(), true));
  if (fitted_count_ == 0 || count == 1 || !(priors.is_optimal() || priors.ties_offsets())) {
    for (int64_t a = 0; a < count; ++a) {
      inverse_weights_.push_back(crosses[a] ? 1 / sums[a] : 0);
      is_whole_ = is_whole_ && (crosses[a] || sums[a] == 0);
    }
    offset_count_ = fitted_count_;
    return;
  }
  fitted_count_ = static_cast<double>(count);
  offset_count_ = priors.is_optimal() ? 1 : fitted_count_;
  prior_ = &priors.harmonics_of(weighed, &Segment::noise);
  mean_weight_ = std::reduce(sums.begin(), sums.end(), 0.0) / fitted_count_;
  if (std::ranges::any_of(sums,
                          [&](float sum) { return std::abs(sum - mean_weight_) > 1e-6 * mean_weight_; })) {
    // The filter is then only a preconditioner, so segments of nearly the same weight can share one.
    constexpr double kStepsInOctave = 32;
    mean_weight_ =
        static_cast<float>(std::exp2(std::round(kStepsInOctave * std::log2(mean_weight_)) / kStepsInOctave));
    for (float& sum : sums) sum -= static_cast<float>(mean_weight_);
    uneven_weights_ = std::move(sums);
  }
  gains_ = priors.fit_gains(*prior_, mean_weight_, sigma_);
}

void SegmentFit::solve(Batch<float> sums) {
  constexpr double kTolerance = 1e-5;
  if (prior_ == nullptr) return weigh_rows(inverse_weights_, sums, sums);
  if (uneven_weights_.empty()) return filter_.apply(*gains_, sums, sums);
  filter_.solve_nearby(
      *gains_, [this](auto x, auto y) { weigh_rows(uneven_weights_, x, y); }, kTolerance, sums);
}

PerLane SegmentFit::fit(Batch<float> series) {
  baselines_.resize(std::ssize(lengths_));
  sum_runs_of_rows(lengths_, series, baselines_);
  const Batch<float>& amplitudes = lengths_.empty() ? series : baselines_;
  solve(amplitudes);
  fill_runs_of_rows(lengths_, baselines_, series);
  PerLane mean = lane_sums(amplitudes);
  for (double& each : mean) each = fitted_count_ > 0 ? each / fitted_count_ : 0;
  return mean;
}

void SegmentFit::add_residual(Batch<float> series, Batch<float> sum) {
  add_multiple(1, series, sum);
  fit(series);
  add_weighted_rows(-1, weights_, series, sum);
}

// The fit's matrix is symmetric, so its solution for sums of 1 is what each sum adds to all amplitudes.
SegmentFit::Offset SegmentFit::offset() {
  Offset offset{std::vector<float>(weights_.size(), 0)};
  if (fitted_count_ == 0) return offset;
  // Even weights need no transform for a constant.
  const bool is_filter = prior_ != nullptr && uneven_weights_.empty();
  WideBatch amplitudes;
  amplitudes.assign(amplitude_count(), is_filter ? static_cast<float>(1 / mean_weight_) : 1);
  if (!is_filter) solve(amplitudes);
  double sum = 0;
  for (int64_t a = 0, i = 0; a < amplitudes.rows; ++a) {
    sum += amplitudes(a, 0);
    for (const int64_t end = i + stretches_in(a); i < end; ++i)
      offset.shares[i] = static_cast<float>(weights_[i] * amplitudes(a, 0) / fitted_count_);
  }
  offset.weight = fitted_count_ * fitted_count_ / sum;
  return offset;
}

std::vector<float> SegmentFit::times(double sample_time_s) const {
  std::vector<double> middles;
  double mean = 0;
  for (int64_t a = 0; a < amplitude_count(); ++a) {
    const std::span own = std::span(stretches_.of_samples.points).subspan(middles.size(), stretches_in(a));
    middles.insert(middles.end(), own.size(), (own.front().begin + own.back().end) / 2.0);
    mean += middles.back() / static_cast<double>(amplitude_count());
  }
  std::vector<float> times(middles.size());
  std::ranges::transform(middles, times.begin(),
                         [&](double middle) { return static_cast<float>(sample_time_s * (middle - mean)); });
  return times;
}

bool SegmentFit::is_filter_of_period(int64_t period) const {
  return prior_ != nullptr && uneven_weights_.empty() && prior_->period == period;
}

double SegmentFit::weight_left_at(double frequency) const {
  if (prior_ == nullptr) return 0;
  const auto cycles = std::max<int64_t>(1, std::llround(frequency * static_cast<double>(prior_->period)));
  if (cycles >= std::ssize(prior_->precisions)) return mean_weight_;
  return 1 / (1 / mean_weight_ + sigma_ * sigma_ / prior_->precisions[cycles]);
}

}  // namespace ringscan
