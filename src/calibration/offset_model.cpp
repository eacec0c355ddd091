#include "calibration/offset_model.hpp"

namespace ringscan {

OffsetModel::OffsetModel(const Comm& comm, const Timeline& timeline, const MapMakerOptions& options)
    : timeline_(timeline),
      optimal_(options.method == DestripeMethod::optimal),
      has_prior_(optimal_ || options.prior) {
  constexpr int64_t kMeasuredSegments = 40;
  const int64_t last = comm.max(
      timeline.segments.empty() ? 0 : std::ranges::max(timeline.segments, {}, &Segment::index).index);
  stride_ = last / kMeasuredSegments + 1;
}

void OffsetModel::find_means(std::size_t segment, std::span<const double> weights,
                             std::span<const double> values, std::span<double> means) const {
  if (has_prior_ && !timeline_.segments[segment].closed) {
    std::ranges::fill(means, 0);
    return;
  }
  find_means(segment, weights, values, means, !has_prior_);
}

void OffsetModel::find_means(std::size_t segment, std::span<const double> weights,
                             std::span<const double> values, std::span<double> means,
                             bool of_baselines) const {
  const auto average = [&](int64_t /*baseline*/, Slab samples) {
    double sum = 0, weight = 0;
    for (int64_t i = samples.begin; i < samples.end; ++i) {
      sum += weights[i] * values[i];
      weight += weights[i];
    }
    std::fill_n(&means[samples.begin], samples.size(), weight > 0 ? sum / weight : 0);
  };
  of_baselines ? timeline_.for_each_baseline(segment, average) : average(0, {0, std::ssize(values)});
}

// Harmonic by harmonic. A prior lets the offsets take up only the share that is correlated noise.
void OffsetModel::measure(std::size_t number, double weight, std::span<const double> values,
                          TemplateResponse& response) {
  const Segment& segment = timeline_.segments[number];
  const int64_t length = std::ssize(values);
  if (segment.index % stride_ != 0 || length < 2) return;
  const std::vector<double> even(length, 1);
  std::vector<double> means(length), whole(length), offsets(length);
  find_means(number, even, values, means);
  for (int64_t i = 0; i < length; ++i) response.sketched += weight * std::pow(values[i] - means[i], 2);

  HarmonicBasis& basis =
      bases_.try_emplace({length, segment.closed}, static_cast<int>(length), segment.closed).first->second;
  find_means(number, even, values, means, true);
  basis.analyse<double>(values, whole);
  basis.analyse<double>(optimal_ ? values : means, offsets);
  for (int64_t h = segment.closed ? 1 : 0; h < length; ++h) {
    const double frequency_hz =
        (h == 0 ? basis.frequency(1) / 2 : basis.frequency(h)) / segment.sample_time_s;
    const double correlated =
        segment.noise.correlated_power(frequency_hz) + segment.common.correlated_power(frequency_hz);
    const double left = whole[h] - (has_prior_ ? correlated / (1 + correlated) : 1) * offsets[h];
    response.kept += weight * whole[h] * left / basis.squared_norm(h);
    response.variance += weight * left * left * (1 + correlated) / basis.squared_norm(h);
  }
}

}  // namespace ringscan
