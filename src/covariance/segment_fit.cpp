#include "covariance/segment_fit.hpp"

#include <numeric>

#include "mapping/priors/mean_spectrum.hpp"
#include "mapping/templates/noise_prior.hpp"

namespace ringscan {
namespace {

Bundle ratio_or_zero(Bundle above, const Bundle& below) {
  for (int c = 0; c < kBundle; ++c) above[c] = below[c] > 0 ? above[c] / below[c] : 0;
  return above;
}

double baseline_length(const WeighedSegment& weighed) {
  return weighed.segment.closed ? static_cast<double>(weighed.samples.size()) /
                                      static_cast<double>(weighed.baseline_lengths.size())
                                : weighed.baseline_lengths.front();
}

}  // namespace

SegmentFit::Kinds::Kind& SegmentFit::Kinds::of(const WeighedSegment& weighed) {
  const Segment& segment = weighed.segment;
  const NoiseSpectrum common = optimal ? NoiseSpectrum() : segment.common;
  const double once_hz = 1 / (segment.sample_time_s * static_cast<double>(weighed.samples.size()));
  const bool periodic = (prior ? segment.spins > 1 : segment.closed) &&
                        noise_closes_ring(segment.noise, once_hz) && noise_closes_ring(common, once_hz);
  const std::size_t count = optimal ? weighed.samples.size() : weighed.baseline_lengths.size();
  const std::tuple key{segment.noise, common, segment.sample_time_s, weighed.samples.size(), count, periodic};
  if (const auto found = known.find(key); found != known.end()) return found->second;

  const HarmonicBasis basis(static_cast<int>(count), periodic);
  std::vector<double> precisions(count, 0);
  if (optimal)
    precisions = harmonic_precisions(segment.noise, segment.sample_time_s, basis, std::ssize(precisions));
  const double length = baseline_length(weighed);
  const MeanSpectrum spectrum{length * segment.sample_time_s, segment.noise, common};
  std::vector<double> by_cycles{0};
  for (int64_t h = 1; h < std::ssize(precisions); h += periodic ? 2 : 1)
    by_cycles.push_back(optimal ? precisions[h] / basis.squared_norm(h)
                                : length * spectrum.precision(basis.frequency(h)));
  BundleFilter filter(static_cast<int64_t>(periodic ? count : 2 * count),
                      periodic ? BundleFilter::Tail::zeros : BundleFilter::Tail::mirror);
  return known.emplace(key, Kind{std::move(filter), std::move(by_cycles)}).first->second;
}

SegmentFit::SegmentFit(const WeighedSegment& weighed, Kinds& kinds)
    : lengths_(kinds.optimal ? std::span<const int32_t>() : weighed.baseline_lengths) {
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
  kind_ = &kinds.of(weighed);
  const double mean = std::reduce(sums.begin(), sums.end(), 0.0) / fitted_;
  gains_.assign(kind_->filter.period() / 2 + 1, 0);
  for (std::size_t k = 0; k < kind_->precisions.size(); ++k)
    gains_[k] = static_cast<float>(1 / (mean + kind_->precisions[k] / (weighed.sigma * weighed.sigma)));
  for (float& sum : sums) sum -= static_cast<float>(mean);
  if (std::ranges::any_of(sums, [&](float sum) { return std::abs(sum) > 1e-6 * mean; }))
    uneven_ = std::move(sums);
}

// The conjugate gradient, preconditioned by the solution for even weights. That matrix times a direction
// follows by the same recurrence as the direction, so a step takes one filter.
void SegmentFit::solve(Bundles sums) {
  constexpr int kMostSteps = 1000;
  constexpr float kLeftSquared = 1e-10F;
  if (kind_ == nullptr) return scale_rows(gains_, sums, sums);
  if (uneven_.empty()) return kind_->filter.apply(gains_, sums, sums);
  // Columns share transforms, so a small one would drown in the rounding of a large one.
  Bundle norms = sum_of_products(sums, sums);
  for (float& each : norms) each = std::sqrt(each);
  Array<Bundle> residual(sums.size(), Bundle{});
  Array<Bundle> direction = residual, even = residual, work = residual;
  add_columns(ratio_or_zero(all_equal(1), norms), sums, residual);
  std::ranges::fill(sums, Bundle{});
  Bundle first{}, last{};
  for (int step = 0; step < kMostSteps; ++step) {
    kind_->filter.apply(gains_, residual, work);
    Bundle size = sum_of_products(residual, work);
    if (step == 0) first = size;
    for (int c = 0; c < kBundle; ++c) size[c] = size[c] > kLeftSquared * first[c] ? size[c] : 0;
    if (size == Bundle{}) return;
    const Bundle kept = ratio_or_zero(size, std::exchange(last, size));
    add_columns(kept, direction, work);
    direction.swap(work);
    work = residual;
    add_columns(kept, even, work);
    even = work;
    add_rows(1, uneven_, direction, work);
    Bundle length = ratio_or_zero(size, sum_of_products(direction, work));
    Bundle stride{};
    std::ranges::transform(length, norms, stride.begin(), std::multiplies());
    add_columns(stride, direction, sums);
    for (float& each : length) each = -each;
    add_columns(length, work, residual);
  }
  throw Failure(
      "the noise of a segment could not be fitted in {} steps; its flags or its spectrum are too extreme",
      kMostSteps);
}

Bundle SegmentFit::fit(Bundles series) {
  sums_.clear();
  for (int64_t first = 0; const int32_t length : lengths_)
    sums_.push_back(sum_of_rows(series.subspan(std::exchange(first, first + length), length)));
  const Bundles amplitudes = lengths_.empty() ? series : sums_;
  solve(amplitudes);
  auto next = series.begin();
  for (std::size_t b = 0; b < lengths_.size(); ++b) next = std::fill_n(next, lengths_[b], sums_[b]);
  return ratio_or_zero(sum_of_rows(amplitudes), all_equal(static_cast<float>(fitted_)));
}

double SegmentFit::mean_weight() {
  if (fitted_ == 0) return 0;
  Array<Bundle> sums(lengths_.empty() ? weights_.size() : lengths_.size(), all_equal(1));
  solve(sums);
  return fitted_ * fitted_ / sum_of_rows(sums)[0];
}

}  // namespace ringscan
