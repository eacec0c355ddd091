#include "analyse/noise_fit/periodogram.hpp"

#include <numeric>

namespace ringscan {
namespace {

constexpr double kBandsADecade = 8;

}  // namespace

bool bridge_gaps(std::span<const double> weights, std::span<double> values) {
  const int64_t length = std::ssize(values);
  if (5 * std::ranges::count(weights, 0.0) > 4 * length) return false;
  for (int64_t first = 0, end = 0; first < length; first = std::max(end, first + 1)) {
    for (end = first; end < length && weights[end] == 0;) ++end;
    if (end == first) continue;
    const int64_t reach = (end - first + 1) / 2;
    const auto mean_from = [&](int64_t i, int64_t step) {
      double sum = 0, count = 0;
      for (int64_t k = 0; k < reach && i >= 0 && i < length; ++k, i += step) {
        sum += weights[i] > 0 ? values[i] : 0;
        count += weights[i] > 0 ? 1 : 0;
      }
      return sum / count;
    };
    const double before = first > 0 ? mean_from(first - 1, -1) : mean_from(end, 1);
    const double after = end < length ? mean_from(end, 1) : before;
    for (int64_t i = first; i < end; ++i)
      values[i] =
          std::lerp(before, after, static_cast<double>(i - first + 1) / static_cast<double>(end - first + 1));
  }
  return true;
}

Periodogram::Periodogram(const Comm& comm, const Timeline& timeline, int64_t detectors)
    : comm_(comm), timeline_(timeline), detectors_(detectors) {
  double longest_s = 0, highest_hz = 0;
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    longest_s = std::max(longest_s, timeline.seconds_in(k));
    highest_hz = std::max(highest_hz, 0.5 / timeline.segments[k].sample_time_s);
  }
  lowest_hz_ = 0.99 / (kRun * comm.max(longest_s));
  bands_ = static_cast<int64_t>(kBandsADecade * std::log10(comm.max(highest_hz) / lowest_hz_)) + 1;
  sums_.resize(detectors * 2 * bands_);
}

// The first and the third cosine are left out: they differ between series that are periodic and others.
void Periodogram::add_cosines(int32_t detector, std::span<const double> values, double step_s,
                              bool of_means) {
  const int64_t length = std::ssize(values);
  if (length < 4) return;
  HarmonicBasis& basis = bases_.try_emplace(length, static_cast<int>(length), false).first->second;
  cosines_.resize(length);
  basis.analyse<double>(values, cosines_);
  const double first_hz = basis.frequency(1) / step_s;
  for (int64_t k = 2, end = 0; k < length; k = end == 3 ? 4 : end) {
    const auto band =
        static_cast<int64_t>(kBandsADecade * std::log10(static_cast<double>(k) * first_hz / lowest_hz_));
    const double edge = lowest_hz_ * std::pow(10, static_cast<double>(band + 1) / kBandsADecade) / first_hz;
    end = std::clamp(static_cast<int64_t>(std::ceil(edge)), k + 1, k == 2 ? 3 : length);
    const auto modes = static_cast<double>(end - k);
    PowerBand& sum = sums_[(2 * detector + (of_means ? 0 : 1)) * bands_ + std::min(band, bands_ - 1)];
    sum.modes += modes;
    sum.power +=
        std::transform_reduce(&cosines_[k], cosines_.data() + end, &cosines_[k], 0.0) / basis.squared_norm(k);
    sum.frequency_hz += modes * std::log(first_hz) + std::lgamma(end) - std::lgamma(k);
    sum.step_s += of_means ? modes * step_s : 0;
  }
}

void Periodogram::skip(std::size_t number) {
  const Segment& segment = timeline_.segments[number];
  means_.push_back({segment.detector, segment.series, segment.index / kRun, segment.start_s,
                    timeline_.seconds_in(number), 0, 0});
}

void Periodogram::add(std::size_t number, std::span<const double> weights, double sigma,
                      std::span<double> values) {
  const Segment& segment = timeline_.segments[number];
  skip(number);
  Mean& mean = means_.back();
  if (!bridge_gaps(weights, values)) return;
  const auto length = static_cast<double>(values.size());
  mean.value = std::reduce(values.begin(), values.end()) / length;
  mean.sigma = sigma / std::sqrt(length);
  for (double& value : values) value = (value - mean.value) / sigma;
  add_cosines(segment.detector, values, segment.sample_time_s, false);
}

void Periodogram::add_run(std::span<const Mean> run) {
  std::vector<double> weights(run.size()), values(run.size());
  std::ranges::transform(run, weights.begin(), &Mean::sigma);
  std::ranges::transform(run, values.begin(), &Mean::value);
  if (!bridge_gaps(weights, values)) return;
  const double sigma = std::reduce(weights.begin(), weights.end()) /
                       static_cast<double>(std::ssize(run) - std::ranges::count(weights, 0.0));
  for (double& value : values) value /= sigma;
  add_cosines(run.front().detector, values, run.front().duration_s, true);
}

std::vector<PowerBands> Periodogram::finish() {
  comm_.combine(std::span(&sums_.front().modes, 4 * sums_.size()));
  std::vector<Mean> means = comm_.concatenate<Mean>(std::exchange(means_, {}));
  std::ranges::stable_sort(means, {}, &Mean::detector);
  const auto is_break = [](const Mean& one, const Mean& next) {
    constexpr double kEven = 0.1;
    return one.detector != next.detector || one.series != next.series || one.run != next.run ||
           std::abs(next.duration_s / one.duration_s - 1) > kEven ||
           std::abs((next.start_s - one.start_s) / one.duration_s - 1) > kEven;
  };
  for (auto first = means.begin(), end = first; first != means.end(); first = end) {
    end = std::adjacent_find(first, means.end(), is_break);
    end += end == means.end() ? 0 : 1;
    add_run({first, end});
  }

  std::vector<PowerBands> found(detectors_);
  for (int64_t band = 0; band < 2 * bands_; ++band) {
    const auto of = [&](int64_t detector) { return sums_[2 * detector * bands_ + band]; };
    double modes = 0;
    for (int64_t d = 0; d < detectors_; ++d) modes += of(d).modes;
    for (int64_t d = 0; d < detectors_ && modes > 0; ++d) {
      const auto [count, power, logarithm, step_s] = of(d);
      found[d].push_back(count > 0
                             ? PowerBand{count, power / count, std::exp(logarithm / count), step_s / count}
                             : PowerBand());
    }
  }
  std::ranges::fill(sums_, PowerBand());
  return found;
}

}  // namespace ringscan
