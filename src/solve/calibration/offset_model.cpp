#include "solve/calibration/offset_model.hpp"

#include "solve/calibration/dense_algebra.hpp"

namespace ringscan {

OffsetModel::OffsetModel(const Comm& comm, const Timeline& timeline, const MapMakerOptions& options)
    : timeline_(timeline),
      fits_harmonics_(options.method == DestripeMethod::optimal),
      links_segments_(options.prior),
      span_s_(mission_span_s(comm, timeline)) {
  // A few long segments tell as much as many short ones.
  constexpr int64_t kMeasuredSamples = 500000, kFewestSegments = 8, kMostSegments = 40;
  const int64_t length = comm.sum(timeline.sample_count()) / comm.sum(int64_t{std::ssize(timeline.segments)});
  const int64_t last = comm.max(
      timeline.segments.empty() ? 0 : std::ranges::max(timeline.segments, {}, &Segment::index).index);
  stride_ = last / std::clamp(kMeasuredSamples / length, kFewestSegments, kMostSegments) + 1;
}

std::vector<double> OffsetModel::baseline_means(std::size_t segment, std::span<const double> values) const {
  std::vector<double> means;
  timeline_.for_each_baseline(segment, [&](int64_t /*baseline*/, Slab samples) {
    means.resize(samples.end, as_vector(values, samples).mean());
  });
  return means;
}

HarmonicPrior OffsetModel::prior_of(std::size_t number) const {
  const Segment& segment = timeline_.segments[number];
  return HarmonicPrior::of_samples(segment, timeline_.samples_of(number).size(), segment.noise,
                                   links_segments_, span_s_);
}

HarmonicBasis& OffsetModel::basis_of(std::size_t segment) {
  const HarmonicSet harmonics = prior_of(segment).harmonics;
  return bases_.try_emplace(harmonics, harmonics).first->second;
}

const OffsetModel::SegmentHarmonics& OffsetModel::harmonics_of(std::size_t number) {
  if (latest_.segment == number) return latest_;
  const Segment& segment = timeline_.segments[number];
  const HarmonicPrior prior = prior_of(number);
  const std::vector<double> precisions = has_prior() ? prior.precisions() : std::vector<double>();
  latest_ = {};
  for (int64_t h = 0; h < prior.harmonics.length; ++h) {
    // The mean has no prior within the segment. The noise just below the first harmonic stands for what ties
    // it to its neighbours.
    const double frequency_hz =
        (h == 0 ? prior.harmonics.frequency(1) / 2 : prior.harmonics.frequency(h)) / segment.sample_time_s;
    const double own = segment.noise.correlated_power(frequency_hz);
    const double common = segment.common.correlated_power(frequency_hz);
    const double allowed = common + (h == 0 ? own : h < std::ssize(precisions) ? 1 / precisions[h] : 0);
    latest_.correlated.push_back(own + common);
    latest_.taken_share.push_back(has_prior() ? allowed / (1 + allowed) : 1);
  }
  latest_.segment = number;
  return latest_;
}

void OffsetModel::measure(std::size_t segment, double weight, std::span<const double> values,
                          TemplateResponse& response) {
  if (!stands_for_all(segment)) return;
  const int64_t length = std::ssize(values);
  std::vector<double> whole(length), offsets(length);
  const std::vector<double> means = baseline_means(segment, values);
  const double level = frees_levels(segment) ? as_vector(values).mean() : 0;
  response.sketched += weight * (has_prior() ? (as_vector(values).array() - level).square().sum()
                                             : (as_vector(values) - as_vector(means)).squaredNorm());

  HarmonicBasis& basis = basis_of(segment);
  const SegmentHarmonics& harmonics = harmonics_of(segment);
  basis.analyse<double>(values, whole);
  if (fits_harmonics_) {
    offsets = whole;
  } else {
    basis.analyse<double>(means, offsets);
  }
  for (int64_t h = timeline_.segments[segment].closed ? 1 : 0; h < length; ++h) {
    const double left = whole[h] - harmonics.taken_share[h] * offsets[h];
    response.kept += weight * whole[h] * left / basis.squared_norm(h);
    response.variance += weight * left * left * (1 + harmonics.correlated[h]) / basis.squared_norm(h);
  }
}

double OffsetModel::correlated_variance(std::size_t segment, const NoiseSpectrum& noise,
                                        std::span<const double> series) {
  HarmonicBasis& basis = basis_of(segment);
  std::vector<double> harmonics(series.size());
  basis.analyse<double>(series, harmonics);
  double variance = 0;
  for (int64_t h = 1; h < std::ssize(series); ++h) {
    variance += harmonics[h] * harmonics[h] / basis.squared_norm(h) *
                noise.correlated_power(basis.frequency(h) / timeline_.segments[segment].sample_time_s);
  }
  return variance;
}

}  // namespace ringscan
