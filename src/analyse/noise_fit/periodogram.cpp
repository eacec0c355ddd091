#include "analyse/noise_fit/periodogram.hpp"

#include <algorithm>
#include <cmath>

namespace ringscan {
namespace {

constexpr double kBandsADecade = 8;

}  // namespace

bool bridge_gaps(std::span<double> values) {
  const int64_t length = std::ssize(values);
  if (5 * std::ranges::count_if(values, [](double value) { return std::isnan(value); }) > 4 * length)
    return false;
  for (int64_t first = 0, end = 0; first < length; first = std::max(end, first + 1)) {
    for (end = first; end < length && std::isnan(values[end]);) ++end;
    if (end == first) continue;
    const int64_t reach = (end - first + 1) / 2;
    const auto mean_from = [&](int64_t i, int64_t step) {
      double sum = 0, count = 0;
      for (int64_t k = 0; k < reach && i >= 0 && i < length; ++k, i += step) {
        if (std::isnan(values[i])) continue;
        sum += values[i];
        ++count;
      }
      return sum / count;
    };
    const double before = first > 0 ? mean_from(first - 1, -1) : mean_from(end, 1);
    const double after = end < length ? mean_from(end, 1) : before;
    const double step = (after - before) / static_cast<double>(end - first + 1);
    for (int64_t i = first; i < end; ++i) values[i] = before + step * static_cast<double>(i - first + 1);
  }
  return true;
}

Periodogram::Periodogram(const Comm& comm, const Timeline& timeline, int64_t detectors)
    : comm_(comm), timeline_(timeline), detectors_(detectors), is_measured_(timeline.segments.size()) {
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
const Periodogram::Shape& Periodogram::shape_of(int64_t samples, double step_s) {
  Shape& shape = shapes_[{samples, step_s}];
  if (shape.transform != nullptr) return shape;
  const int64_t length = quick_length(samples);
  shape.transform = &transforms_.try_emplace(length, length).first->second;
  const double first_hz = 0.5 / (static_cast<double>(length) * step_s);
  for (int64_t k = 2, end = 0; k < length; k = end == 3 ? 4 : end) {
    const auto band =
        static_cast<int64_t>(kBandsADecade * std::log10(static_cast<double>(k) * first_hz / lowest_hz_));
    const double edge = lowest_hz_ * std::pow(10, static_cast<double>(band + 1) / kBandsADecade) / first_hz;
    end = std::clamp(static_cast<int64_t>(std::ceil(edge)), k + 1, k == 2 ? 3 : length);
    const double logarithms =
        static_cast<double>(end - k) * std::log(first_hz) + std::lgamma(end) - std::lgamma(k);
    shape.parts.push_back({{k, end}, std::min(band, bands_ - 1), logarithms});
  }
  return shape;
}

void Periodogram::add_cosines(PowerBand* sums, double step_s, std::span<const double> values, double mean,
                              double sigma, std::span<const float> drawn, double drawn_mean) {
  const int64_t samples = std::max(std::ssize(values), std::ssize(drawn));
  if (samples < 4) return;
  const Shape& shape = shape_of(samples, step_s);
  if (!values.empty()) shape.transform->transform(values, mean, 1 / sigma, cosines_);
  if (!drawn.empty()) shape.transform->transform(drawn, drawn_mean, 1, drawn_cosines_);
  const double norm = static_cast<double>((values.empty() ? drawn_cosines_ : cosines_).size()) / 2;
  for (const auto& [part, band, logarithms] : shape.parts) {
    const auto product = [norm, part = part](const Array<float>& first, const Array<float>& second) {
      return sum_of_products(&first[part.begin], &second[part.begin], part.size()) / norm;
    };
    PowerBand& sum = sums[band];
    sum.modes += static_cast<double>(part.size());
    sum.frequency_hz += logarithms;
    sum.step_s += static_cast<double>(part.size()) * step_s;
    if (!values.empty()) sum.power += product(cosines_, cosines_);
    if (!drawn.empty()) sum.drawn += product(drawn_cosines_, drawn_cosines_);
    if (!values.empty() && !drawn.empty()) sum.cross += product(cosines_, drawn_cosines_);
  }
}

double Periodogram::list_mean(std::size_t number, std::span<const float> drawn) {
  const Segment& segment = timeline_.segments[number];
  const auto length = static_cast<double>(timeline_.samples_of(number).size());
  const double mean = sum_of(drawn) / length;
  means_.push_back({segment.detector, segment.series, segment.index / kRun, segment.start_s,
                    timeline_.seconds_in(number), NAN, 1, mean * std::sqrt(length)});
  return mean;
}

void Periodogram::skip(std::size_t number, std::span<const float> drawn) {
  list_mean(number, drawn);
  is_measured_[number] = false;
}

void Periodogram::add(std::size_t number, double sigma, std::span<double> values,
                      std::span<const float> drawn) {
  double sum = sum_of(values);
  if (std::isnan(sum)) {
    if (!bridge_gaps(values)) return skip(number, drawn);
    sum = sum_of(values);
  }
  is_measured_[number] = true;
  const double drawn_mean = list_mean(number, drawn);
  const auto length = static_cast<double>(values.size());
  means_.back().value = sum / length;
  means_.back().sigma = sigma / std::sqrt(length);
  const Segment& segment = timeline_.segments[number];
  add_cosines(sums_of(segment.detector, false), segment.sample_time_s, values, sum / length, sigma, drawn,
              drawn_mean);
}

void Periodogram::add_drawn(std::size_t number, std::span<const float> drawn) {
  const double drawn_mean = list_mean(number, drawn);
  if (!is_measured_[number]) return;
  means_.back().value = 0;
  const Segment& segment = timeline_.segments[number];
  add_cosines(sums_of(segment.detector, false), segment.sample_time_s, {}, 0, 1, drawn, drawn_mean);
}

void Periodogram::add_run(std::span<const Mean> run) {
  std::vector<double> values;
  std::vector<float> drawn;
  double sigmas = 0, measured = 0;
  for (const Mean& mean : run) {
    values.push_back(mean.value);
    drawn.push_back(static_cast<float>(mean.drawn - run.front().drawn));
    if (std::isnan(mean.value)) continue;
    sigmas += mean.sigma;
    ++measured;
  }
  if (!bridge_gaps(values)) return;
  add_cosines(sums_of(run.front().detector, true), run.front().duration_s, values, values.front(),
              sigmas / measured, drawn, 0);
}

std::vector<PowerBands> Periodogram::finish() {
  comm_.combine(std::span(&sums_.front().modes, sums_.size() * sizeof(PowerBand) / sizeof(double)));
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
      const auto [count, power, logarithm, step_s, drawn, cross] = of(d);
      found[d].push_back(count > 0
                             ? PowerBand{count, power / count, std::exp(logarithm / count),
                                         band < bands_ ? step_s / count : 0, drawn / count, cross / count}
                             : PowerBand());
    }
  }
  std::ranges::fill(sums_, PowerBand());
  return found;
}

}  // namespace ringscan
