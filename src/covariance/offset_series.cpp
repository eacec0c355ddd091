#include "covariance/offset_series.hpp"

#include <numeric>

#include "core/log.hpp"
#include "core/timer.hpp"
#include "parallel/distributed_fft.hpp"

namespace ringscan {
namespace {

double dot_of(std::span<const double> a, std::span<const double> b) {
  return std::transform_reduce(a.begin(), a.end(), b.begin(), 0.0);
}

double duration_of(const OffsetSeries::Offset& offset) {
  return offset.length * offset.segment.sample_time_s * offset.segment.spins;
}

}  // namespace

OffsetSeries::OffsetSeries(int64_t segments, int64_t unknowns, bool prior)
    : has_prior_(prior), offsets_(segments), sum_responses_(unknowns, 0) {}

void OffsetSeries::add(int64_t segment, int32_t unknown, float response, float unfitted) {
  sum_responses_[unknown] += offsets_[segment].count * response;
  if (has_prior_ && response != 0) responses_.push_back({unknown, static_cast<int32_t>(segment), response});
  if (unfitted != 0) unfitted_.push_back({unknown, static_cast<int32_t>(segment), unfitted});
}

void OffsetSeries::prepare_prior() {
  const Comm self(MPI_COMM_SELF);
  std::vector<Segment> segments(offsets_.size());
  std::ranges::transform(offsets_, segments.begin(), &Offset::segment);
  const std::vector<int32_t> series = series_of(self, segments);
  std::vector<SeriesPrior::Run> runs;
  Vector weights;
  for (int32_t k = 0; k < std::ssize(offsets_); ++k) {
    const Offset& offset = offsets_[k];
    if (offset.weight == 0) continue;
    tied_.push_back(k);
    weights.push_back(offset.weight);
    runs.push_back({series[k],
                    offset.segment.start_s,
                    duration_of(offset),
                    1,
                    offset.length / (offset.sigma * offset.sigma),
                    {{duration_of(offset), offset.segment.noise, offset.segment.common}}});
  }
  prior_.emplace(self, runs, weights);
}

// With D the weights and L the prior, it is D - D (D + L)^-1 D, by the conjugate gradient.
OffsetSeries::Vector OffsetSeries::weighed(const Vector& offsets) const {
  constexpr int kMostSteps = 500;
  Vector result(offsets.size(), 0), residual(tied_.size()), direction(tied_.size(), 0), work(tied_.size());
  if (!prior_) return result;
  for (std::size_t i = 0; i < tied_.size(); ++i)
    result[tied_[i]] = residual[i] = offsets_[tied_[i]].weight * offsets[tied_[i]];
  double first = 0, last = 1;
  for (int step = 0; step < kMostSteps; ++step) {
    prior_->precondition(residual, work);
    const double size = dot_of(residual, work);
    if (step == 0) first = size;
    if (size <= 1e-14 * first) break;
    for (std::size_t i = 0; i < tied_.size(); ++i) direction[i] = work[i] + size / last * direction[i];
    last = size;
    prior_->apply(direction, work);
    for (std::size_t i = 0; i < tied_.size(); ++i) work[i] += offsets_[tied_[i]].weight * direction[i];
    const double length = size / dot_of(direction, work);
    for (std::size_t i = 0; i < tied_.size(); ++i) {
      result[tied_[i]] -= length * offsets_[tied_[i]].weight * direction[i];
      residual[i] -= length * work[i];
    }
  }
  return result;
}

void OffsetSeries::prepare_noise(NoiseSpectrum Segment::*part) {
  const bool own = part == &Segment::noise;
  std::map<std::tuple<int32_t, int32_t, int32_t, NoiseSpectrum>, std::vector<int32_t>> members;
  for (int32_t k = 0; k < std::ssize(offsets_); ++k) {
    const Segment& segment = offsets_[k].segment;
    if ((segment.*part).is_white() || (!own && segment.stream > 0)) continue;
    members[{own ? segment.detector : 0, segment.stream, segment.series, segment.*part}].push_back(k);
  }
  for (const auto& [key, segments] : members) {
    const Offset& longest =
        offsets_[std::ranges::max(segments, {}, [&](int32_t k) { return duration_of(offsets_[k]); })];
    const double start_s =
        offsets_[std::ranges::min(segments, {}, [&](int32_t k) { return offsets_[k].segment.start_s; })]
            .segment.start_s;
    Series& series = series_.emplace_back();
    int64_t span = 0;
    for (const int32_t k : segments) {
      series.places.emplace_back(
          k, std::llround((offsets_[k].segment.start_s - start_s) / duration_of(longest)));
      series.scales.push_back((own ? offsets_[k].sigma : offsets_[k].common_sigma) /
                              std::sqrt(longest.length));
      span = std::max(span, series.places.back().second + 1);
    }
    const int64_t period =
        longest.segment.series_length >= span ? longest.segment.series_length : smooth_fft_length(2 * span);
    series.basis = &bases_.try_emplace(period, static_cast<int>(period), true).first->second;
    const MeanSpectrum spectrum{duration_of(longest), longest.segment.*part};
    series.powers.assign(period, 0);
    for (int64_t h = 1; h < period; ++h)
      series.powers[h] = 1 / (spectrum.precision(series.basis->frequency(h)) * series.basis->squared_norm(h));
  }
}

OffsetSeries::Vector OffsetSeries::noise(const Vector& weights) {
  Vector result(weights.size()), values, harmonics;
  for (std::size_t k = 0; k < result.size(); ++k) result[k] = offsets_[k].variance * weights[k];
  for (const Series& series : series_) {
    values.assign(series.powers.size(), 0);
    harmonics.resize(values.size());
    for (std::size_t i = 0; i < series.places.size(); ++i)
      values[series.places[i].second] += series.scales[i] * weights[series.places[i].first];
    series.basis->analyse<double>(values, harmonics);
    std::ranges::transform(harmonics, series.powers, harmonics.begin(), std::multiplies());
    const std::span made = series.basis->synthesise<double>(harmonics);
    for (std::size_t i = 0; i < series.places.size(); ++i)
      result[series.places[i].first] += series.scales[i] * made[series.places[i].second];
  }
  return result;
}

// Any multiple of the sum's square added to the fit gives the same map, and makes its matrix regular.
void OffsetSeries::add_to(Triangle& matrix, Triangle& middle) {
  const StageTimer timer("offsets");
  const Comm& comm = matrix.comm();
  comm.combine(sum_responses_);
  for (std::vector<Entry>* entries : {&responses_, &unfitted_}) {
    *entries = comm.concatenate<Entry>(*entries);
    std::ranges::stable_sort(*entries, {}, &Entry::unknown);
  }
  if (has_prior_) prepare_prior();
  for (const auto part : {&Segment::noise, &Segment::common}) prepare_noise(part);
  Vector counts(offsets_.size());
  std::ranges::transform(offsets_, counts.begin(), &Offset::count);
  double trace = 0;
  for (int64_t j = 0; j < matrix.size(); ++j) trace += matrix.owns(j) ? matrix.row(j)[j] : 0;
  const bool is_free = !prior_ || prior_->free_constant(1, 1) != 0;
  const double stiffness = comm.sum(trace) / static_cast<double>(matrix.size()) /
                           dot_of(sum_responses_, sum_responses_) * (is_free ? 1 : 0);

  const auto entries_of = [](const std::vector<Entry>& entries, int64_t unknown) {
    return std::ranges::equal_range(entries, unknown, {}, &Entry::unknown);
  };
  const auto add_entries = [](const std::vector<Entry>& entries, const Vector& factors,
                              std::span<double> row) {
    for (auto entry = entries.begin(); entry != entries.end() && entry->unknown < std::ssize(row); ++entry)
      row[entry->unknown] += entry->value * factors[entry->segment];
  };
  const auto add_sum = [&](double factor, std::span<double> row) {
    for (std::size_t k = 0; k < row.size(); ++k) row[k] += stiffness * factor * sum_responses_[k];
  };
  const Vector noise_of_sum = noise(counts);
  Progress progress("the noise of the offsets", matrix.size());
  for (int64_t j = 0; j < matrix.size(); ++j, progress.advance()) {
    if (!matrix.owns(j)) continue;
    Vector weights(offsets_.size(), 0);
    for (const Entry& entry : entries_of(responses_, j)) weights[entry.segment] = entry.value;
    weights = weighed(weights);
    add_entries(responses_, weights, matrix.row(j));
    add_sum(sum_responses_[j], matrix.row(j));

    const auto unfitted = entries_of(unfitted_, j);
    for (const Entry& entry : unfitted) weights[entry.segment] += entry.value;
    if (has_prior_ || !unfitted.empty()) weights = noise(weights);
    for (std::size_t k = 0; k < weights.size(); ++k)
      weights[k] += stiffness * sum_responses_[j] * noise_of_sum[k];
    add_entries(responses_, weighed(weights), middle.row(j));
    add_entries(unfitted_, weights, middle.row(j));
    add_sum(dot_of(counts, weights), middle.row(j));
  }
}

}  // namespace ringscan
