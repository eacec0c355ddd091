#include "solve/covariance/segment_priors.hpp"

namespace ringscan {

double SegmentPriors::samples_in_amplitude(const WeighedSegment& weighed) const {
  if (optimal_) return 1;
  return typical_baseline_samples(weighed.segment, std::ssize(weighed.samples),
                                  weighed.baseline_lengths.front());
}

HarmonicPrior SegmentPriors::prior_of(const WeighedSegment& weighed, NoisePart part) const {
  const Segment& segment = weighed.segment;
  HarmonicPrior prior = optimal_
                            ? HarmonicPrior::of_samples(segment, std::ssize(weighed.samples), segment.*part,
                                                        ties_offsets_, span_s_)
                            : HarmonicPrior::of_baselines(segment, samples_in_amplitude(weighed), span_s_);
  prior.reach.is_predicted = slopes_.predicts(weighed.number, part);
  if (!optimal_ && segment.spins == 1) prior.spectrum = at_most_a_walk(prior.spectrum, 0.25 / span_s_);
  return prior;
}

SegmentPriors::Harmonics& SegmentPriors::harmonics_of(const WeighedSegment& weighed, NoisePart part) {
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
  BatchFilter filter(periodic ? count : 2 * count,
                     periodic ? BatchFilter::Tail::zeros : BatchFilter::Tail::mirror);
  return known_.emplace(key, Harmonics{std::move(filter), std::move(by_cycles)}).first->second;
}

}  // namespace ringscan
