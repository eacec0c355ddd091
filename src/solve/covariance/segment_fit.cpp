#include "solve/covariance/segment_fit.hpp"

#include <numeric>

#include "base/units.hpp"
#include "solve/covariance/filtered_solver.hpp"
#include "solve/priors/noise_prior.hpp"

namespace ringscan {
namespace {

double baseline_length(const WeighedSegment& weighed) {
  return typical_baseline_samples(weighed.segment, std::ssize(weighed.samples),
                                  weighed.baseline_lengths.front());
}

// A series' prior is a sum of kernels, which follows a steep spectrum only roughly. This is that sum's
// precision.
Symbol series_precision(const MeanSpectrum& spectrum) {
  Scales rates = time_scales(spectrum.step_s);
  for (double& rate : rates) rate = spectrum.step_s / rate;
  const Exponentials sum = fit_differences([&](double cycles) { return spectrum.precision(cycles); }, rates);
  return [sum, rates](double cycles) {
    double precision = sum.diagonal;
    for (int k = 0; k < kTimeScales; ++k) {
      const auto over_all_lags = [&](double angle) {
        return (1.0 / (std::polar(std::exp(rates[k]), angle) - 1.0)).real();
      };
      precision += 2 * sum.roots[k] * sum.roots[k] * (over_all_lags(0) - over_all_lags(2 * kPi * cycles));
    }
    return precision;
  };
}

}  // namespace

HarmonicPrior SegmentFit::Kinds::prior_of(const WeighedSegment& weighed, NoisePart part) const {
  const Segment& segment = weighed.segment;
  HarmonicPrior within =
      optimal ? HarmonicPrior::of_samples(segment, std::ssize(weighed.samples), segment.*part, prior, span_s)
              : HarmonicPrior::of_baselines(segment, baseline_length(weighed), span_s);
  within.reach.is_predicted = slopes.predicts(weighed.number, part);
  if (!optimal && segment.spins == 1) within.spectrum = at_most_a_walk(within.spectrum, 0.25 / span_s);
  return within;
}

SegmentFit::Kinds::Kind& SegmentFit::Kinds::of(const WeighedSegment& weighed, NoisePart part) {
  const HarmonicPrior within = prior_of(weighed, part);
  const double step_samples = optimal ? 1 : baseline_length(weighed);
  if (const auto found = known.find({within, step_samples}); found != known.end()) return found->second;

  const auto [count, periodic] = within.harmonics;
  std::vector<double> precisions(count, 0);
  if (optimal || weighed.segment.spins > 1) {
    precisions = within.precisions();
  } else {
    const Symbol precision = series_precision(within.spectrum);
    for (int64_t h = 1; h < count; ++h) precisions[h] = precision(within.harmonics.frequency(h));
  }
  std::vector<double> by_cycles{0};
  for (int64_t h = 1; h < std::ssize(precisions); h += periodic ? 2 : 1)
    by_cycles.push_back(step_samples * precisions[h]);
  BundleFilter filter(periodic ? count : 2 * count,
                      periodic ? BundleFilter::Tail::zeros : BundleFilter::Tail::mirror);
  return known.emplace(std::pair(within, step_samples), Kind{std::move(filter), std::move(by_cycles)})
      .first->second;
}

SegmentFit::SegmentFit(const WeighedSegment& weighed, Kinds& kinds)
    : lengths_(kinds.optimal ? std::span<const int32_t>() : weighed.baseline_lengths), sigma_(weighed.sigma) {
  const std::size_t count = kinds.optimal ? weighed.samples.size() : lengths_.size();
  std::vector<float> sums(count, 0);
  std::vector<bool> crosses(count, false);
  auto sample = weighed.samples.begin();
  for (std::size_t a = 0; a < count; ++a) {
    double sum = 0;
    for (const auto end = sample + (kinds.optimal ? 1 : lengths_[a]); sample != end; ++sample) {
      sum += weights_.emplace_back(sample->terms[0].weight + sample->terms[1].weight);
      if (sample->terms[0].weight > 0) crosses[a] = true;
    }
    sums[a] = static_cast<float>(sum);
  }
  fitted_ = static_cast<double>(std::count(crosses.begin(), crosses.end(), true));
  if (fitted_ == 0 || count == 1 || !(kinds.optimal || kinds.prior)) {
    for (std::size_t a = 0; a < count; ++a) {
      gains_.push_back(crosses[a] ? 1 / sums[a] : 0);
      is_whole_ = is_whole_ && (crosses[a] || sums[a] == 0);
    }
    offsets_ = fitted_;
    return;
  }
  fitted_ = static_cast<double>(count);
  offsets_ = kinds.optimal ? 1 : fitted_;
  kind_ = &kinds.of(weighed, &Segment::noise);
  const double mean = mean_sum_ = std::reduce(sums.begin(), sums.end(), 0.0) / fitted_;
  gains_.assign(kind_->filter.period() / 2 + 1, 0);
  for (std::size_t k = 0; k < kind_->precisions.size(); ++k)
    gains_[k] = static_cast<float>(1 / (mean + kind_->precisions[k] / (weighed.sigma * weighed.sigma)));
  for (float& sum : sums) sum -= static_cast<float>(mean);
  if (std::ranges::any_of(sums, [&](float sum) { return std::abs(sum) > 1e-6 * mean; }))
    uneven_ = std::move(sums);
}

void SegmentFit::solve(Bundles sums) {
  constexpr float kTolerance = 1e-5F;
  if (kind_ == nullptr) return scale_rows(gains_, sums, sums);
  if (uneven_.empty()) return kind_->filter.apply(gains_, sums, sums);
  solve_near_filter(
      kind_->filter, gains_, [this](ConstBundles x, Bundles y) { add_rows(1, uneven_, x, y); }, kTolerance,
      sums);
}

Bundle SegmentFit::fit(Bundles series) {
  sums_.clear();
  for (int64_t first = 0; const int32_t length : lengths_)
    sums_.push_back(sum_of_rows(series.subspan(std::exchange(first, first + length), length)));
  const Bundles amplitudes = lengths_.empty() ? series : sums_;
  solve(amplitudes);
  auto next = series.begin();
  for (std::size_t b = 0; b < lengths_.size(); ++b) next = std::fill_n(next, lengths_[b], sums_[b]);
  Bundle mean = sum_of_rows(amplitudes);
  for (float& each : mean) each = fitted_ > 0 ? each / static_cast<float>(fitted_) : 0;
  return mean;
}

void SegmentFit::add_residual(Bundles series, Bundles sum) {
  add_columns(all_equal(1), series, sum);
  fit(series);
  add_rows(-1, weights_, series, sum);
}

SegmentFit::Mean SegmentFit::mean() {
  Mean mean{std::vector<float>(weights_.size(), 0)};
  if (fitted_ == 0) return mean;
  Array<Bundle> amplitudes(lengths_.empty() ? weights_.size() : lengths_.size(), all_equal(1));
  // Even weights need no transform for a constant.
  if (kind_ != nullptr && uneven_.empty()) {
    std::ranges::fill(amplitudes, all_equal(gains_[0]));
  } else {
    solve(amplitudes);
  }
  double sum = 0;
  for (std::size_t a = 0, i = 0; a < amplitudes.size(); ++a) {
    sum += amplitudes[a][0];
    for (const std::size_t end = i + (lengths_.empty() ? 1 : lengths_[a]); i < end; ++i)
      mean.shares[i] = static_cast<float>(weights_[i] * amplitudes[a][0] / fitted_);
  }
  mean.weight = fitted_ * fitted_ / sum;
  return mean;
}

std::vector<float> SegmentFit::times(double sample_time_s) const {
  const std::size_t count = lengths_.empty() ? weights_.size() : lengths_.size();
  std::vector<double> middles;
  double mean = 0;
  for (std::size_t a = 0; a < count; ++a) {
    const int32_t length = lengths_.empty() ? 1 : lengths_[a];
    middles.insert(middles.end(), length, static_cast<double>(middles.size()) + length / 2.0);
    mean += middles.back() / static_cast<double>(count);
  }
  std::vector<float> times(middles.size());
  std::ranges::transform(middles, times.begin(),
                         [&](double middle) { return static_cast<float>(sample_time_s * (middle - mean)); });
  return times;
}

bool SegmentFit::is_filter_of_period(int64_t period) const {
  return kind_ != nullptr && uneven_.empty() && kind_->filter.period() == period;
}

double SegmentFit::weight_left_at(double frequency) const {
  if (kind_ == nullptr) return 0;
  const auto cycles =
      std::max<int64_t>(1, std::llround(frequency * static_cast<double>(kind_->filter.period())));
  if (cycles >= std::ssize(kind_->precisions)) return mean_sum_;
  return 1 / (1 / mean_sum_ + sigma_ * sigma_ / kind_->precisions[cycles]);
}

}  // namespace ringscan
