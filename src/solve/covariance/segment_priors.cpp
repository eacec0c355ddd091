#include "solve/covariance/segment_priors.hpp"

namespace ringscan {

double SegmentPriors::samples_in_amplitude(const WeighedSegment& weighed) const {
  if (optimal_) return 1;
  return typical_baseline_samples(weighed.segment, weighed.stretches.sample_count(),
                                  weighed.first_baseline_samples);
}

HarmonicPrior SegmentPriors::prior_of(const WeighedSegment& weighed, NoisePart part) const {
  const Segment& segment = weighed.segment;
  HarmonicPrior prior = optimal_
                            ? HarmonicPrior::of_samples(segment, weighed.stretches.sample_count(),
                                                        segment.*part, ties_offsets_, span_s_)
                            : HarmonicPrior::of_baselines(segment, samples_in_amplitude(weighed), span_s_);
  prior.reach.is_predicted = slopes_.predicts(weighed.number, part);
  if (!optimal_ && segment.spins == 1) prior.spectrum = at_most_a_walk(prior.spectrum, 0.25 / span_s_);
  return prior;
}

const SegmentPriors::Harmonics& SegmentPriors::harmonics_of(const WeighedSegment& weighed, NoisePart part) {
  const std::pair key{prior_of(weighed, part), samples_in_amplitude(weighed)};
  if (const auto found = known_.find(key); found != known_.end()) return found->second;

  const HarmonicPrior& prior = key.first;
  const auto [count, periodic] = prior.harmonics;
  std::vector<double> precisions(count, 0);
  if (optimal_ || weighed.segment.spins > 1) {
    precisions = prior.precisions();
  } else {
    // The baselines of raw samples have a `SeriesPrior`, whose kernels follow a steep spectrum only roughly.
    const Symbol precision =
        fitted_differences([&](double cycles) { return prior.spectrum.precision(cycles); });
    for (int64_t h = 1; h < count; ++h) precisions[h] = precision(prior.harmonics.frequency(h));
  }
  std::vector<double> by_cycles{0};
  for (int64_t h = 1; h < std::ssize(precisions); h += periodic ? 2 : 1)
    by_cycles.push_back(key.second * precisions[h]);
  return known_.emplace(key, Harmonics{count, periodic ? count : 2 * count, std::move(by_cycles)})
      .first->second;
}

std::shared_ptr<const FilterGains> SegmentPriors::fit_gains(const Harmonics& prior, double weight,
                                                            double sigma) {
  constexpr std::size_t kMostBytes = std::size_t{32} << 20;
  const std::tuple key{&prior, weight, sigma};
  if (const auto found = gains_.find(key); found != gains_.end()) return found->second;
  if (bytes_of_gains_ > kMostBytes) {
    gains_.clear();
    bytes_of_gains_ = 0;
  }
  std::vector<double> factors(prior.period / 2 + 1, 0);
  for (std::size_t k = 0; k < prior.precisions.size(); ++k)
    factors[k] = 1 / (weight + prior.precisions[k] / (sigma * sigma));
  const auto gains =
      std::make_shared<const FilterGains>(gains_of_harmonics(factors, prior.period, prior.length));
  bytes_of_gains_ += gains->bytes();
  return gains_[key] = gains;
}

}  // namespace ringscan
