#include "solve/calibration/offset_model.hpp"

#include <numeric>

#include "solve/priors/noise_prior.hpp"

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
  find_levels(segment, weights, values, means);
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

HarmonicBasis& OffsetModel::basis_of(const Segment& segment, int64_t length) {
  // Steep noise drifts across a ring, which its Fourier harmonics alone would miss and its cosines do not.
  const double spin_hz = 1 / (segment.sample_time_s * static_cast<double>(length));
  const bool periodic = segment.closed && noise_closes_ring(segment.noise, spin_hz);
  return bases_.try_emplace({length, periodic}, static_cast<int>(length), periodic).first->second;
}

// Harmonic by harmonic. A prior lets the offsets take up only the share that is correlated noise.
void OffsetModel::measure(std::size_t number, double weight, std::span<const double> values,
                          TemplateResponse& response) {
  const Segment& segment = timeline_.segments[number];
  const int64_t length = std::ssize(values);
  if (!stands_for_all(segment, length)) return;
  const std::vector<double> even(length, 1);
  std::vector<double> means(length), whole(length), offsets(length);
  find_means(number, even, values, means);
  for (int64_t i = 0; i < length; ++i) response.sketched += weight * std::pow(values[i] - means[i], 2);

  HarmonicBasis& basis = basis_of(segment, length);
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

double StripeVariance::power_of(const Segment& segment, const NoiseSpectrum& spectrum,
                                std::span<const double> series) {
  HarmonicBasis& basis = model_.basis_of(segment, std::ssize(series));
  std::vector<double> harmonics(series.size());
  basis.analyse<double>(series, harmonics);
  double power = 0;
  for (int64_t h = 1; h < std::ssize(series); ++h) {
    power += harmonics[h] * harmonics[h] / basis.squared_norm(h) *
             spectrum.correlated_power(basis.frequency(h) / segment.sample_time_s);
  }
  return power;
}

void StripeVariance::finish_common() {
  if (sharer_ == nullptr) return;
  const double sigma = std::reduce(sigmas_.begin(), sigmas_.end()) / static_cast<double>(sigmas_.size());
  variance_ += sigma * sigma * power_of(*sharer_, sharer_->common, shared_);
  sharer_ = nullptr;
  shared_.clear();
  sigmas_.clear();
}

void StripeVariance::add(std::size_t number, std::span<const double> weights,
                         std::span<const double> residual) {
  const Segment& segment = model_.timeline_.segments[number];
  const double weight = std::ranges::max(weights);
  if (weight == 0 || (model_.optimal_ && segment.common.is_white())) return;
  const double squares =
      std::transform_reduce(residual.begin(), residual.end(), residual.begin(), 0.0) / weight;
  squares_ += squares;
  if (!model_.stands_for_all(segment, std::ssize(residual))) return;
  measured_squares_ += squares;

  std::vector<double> rest(residual.size());
  model_.find_means(number, std::vector<double>(rest.size(), 1), residual, rest, true);
  std::ranges::transform(residual, rest, rest.begin(), std::minus());
  if (!model_.optimal_) variance_ += power_of(segment, segment.noise, rest) / weight;
  if (segment.common.is_white()) return;
  if (sharer_ != nullptr && (sharer_->index != segment.index || shared_.size() != rest.size()))
    finish_common();
  sharer_ = &segment;
  shared_.resize(rest.size(), 0);
  std::ranges::transform(shared_, rest, shared_.begin(), std::plus());
  sigmas_.push_back(1 / std::sqrt(weight));
}

double StripeVariance::total(const Comm& comm) {
  finish_common();
  std::array sums{variance_, squares_, measured_squares_};
  comm.combine(sums);
  return sums[2] > 0 ? sums[0] * sums[1] / sums[2] : 0;
}

}  // namespace ringscan
