#include "solve/calibration/gain_template.hpp"

#include <numeric>

#include "model/scan/strategy.hpp"

namespace ringscan {
namespace {

double seconds_of(const Segment& segment, int64_t samples) {
  return static_cast<double>(samples) * segment.sample_time_s * segment.spins;
}

}  // namespace

GainTemplate::GainTemplate(const Comm& comm, const Timeline& timeline, int64_t detectors, double period_s)
    : timeline_(timeline), period_s_(period_s) {
  double start_s = INFINITY, end_s = -INFINITY, longest_s = 0;
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    const Segment& segment = timeline.segments[k];
    const int64_t length = timeline.samples_of(k).size();
    const int64_t* starts = &timeline.baseline_start[segment.baselines.begin];
    start_s = std::min(start_s, segment.start_s);
    end_s = std::max(end_s, segment.start_s + timeline.seconds_in(k));
    longest_s = std::max(longest_s, seconds_of(segment, segment.closed ? length : starts[1] - starts[0]));
  }
  start_s_ = comm.min(start_s);
  const double duration_s = comm.max(end_s) - start_s_;
  longest_s = comm.max(longest_s);
  constexpr double kRounding = 1 + 1e-5;
  if (period_s > kRounding * duration_s || kRounding * period_s < longest_s) {
    throw CollectiveError(InputError(
        "calibrate.period_days is {:.6g}, which is {} {:.6g} days", period_s / kDaySeconds,
        period_s > duration_s ? "longer than the mission's" : "shorter than a ring or a baseline of",
        (period_s > duration_s ? duration_s : longest_s) / kDaySeconds));
  }
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    timeline.for_each_baseline(k, [&](int64_t /*baseline*/, Slab samples) {
      periods_ = std::max(periods_, period_at(k, samples) + 1);
    });
  }
  periods_ = comm.max(periods_);
  for (int64_t k = 0; k < periods_; ++k) edges_s_.push_back(static_cast<double>(k) * period_s);
  edges_s_.push_back(duration_s);
  weights_.assign(detectors * periods_, 1);
}

int64_t GainTemplate::period_at(std::size_t number, Slab samples) const {
  const Segment& segment = timeline_.segments[number];
  const int64_t twice_middle =
      segment.closed ? timeline_.samples_of(number).size() : samples.begin + samples.end;
  return static_cast<int64_t>((segment.start_s - start_s_ + seconds_of(segment, twice_middle) / 2) /
                              period_s_);
}

void GainTemplate::add(std::size_t segment, std::span<const double> amplitudes, Series series) {
  const auto add_to = [&](auto values) {
    for_each_gain(segment, [&](int64_t gain, Slab samples) {
      const double amplitude = amplitudes[gain];
      for (int64_t i = samples.begin; i < samples.end; ++i) values[i] += amplitude * signal_[i];
    });
  };
  std::visit(add_to, series);
}

void GainTemplate::project(std::size_t segment, Series series, std::span<double> amplitudes) {
  const auto project_from = [&](auto values) {
    for_each_gain(segment, [&](int64_t gain, Slab samples) {
      const std::span own = signal_.subspan(samples.begin, samples.size());
      amplitudes[gain] += std::transform_reduce(own.begin(), own.end(), &values[samples.begin], 0.0);
    });
  };
  std::visit(project_from, series);
}

void GainTemplate::divide(std::size_t segment, std::span<const double> gains,
                          std::span<double> values) const {
  for_each_gain(segment, [&](int64_t gain, Slab samples) {
    const double factor = 1 / gains[gain];
    for (double& value : values.subspan(samples.begin, samples.size())) value *= factor;
  });
}

std::optional<double> GainTemplate::shared_weight_factor(std::size_t segment,
                                                         std::span<const double> gains) const {
  double squares = 0, lowest = INFINITY, highest = 0;
  for_each_gain(segment, [&](int64_t gain, Slab samples) {
    squares += static_cast<double>(samples.size()) * gains[gain] * gains[gain];
    lowest = std::min(lowest, gains[gain]);
    highest = std::max(highest, gains[gain]);
  });
  if (!share_weights(highest, lowest)) return std::nullopt;
  return squares / static_cast<double>(timeline_.samples_of(segment).size());
}

void GainTemplate::divide(std::size_t segment, std::span<const double> gains, WhiteLevel& white) const {
  // One level for the whole segment keeps the hit table small.
  if (const std::optional factor = shared_weight_factor(segment, gains))
    return white.scale_by(1 / std::sqrt(*factor));
  if (white.of_sample.empty()) white.of_sample.assign(timeline_.samples_of(segment).size(), white.sigma);
  double highest = 0;
  for_each_gain(segment, [&](int64_t gain, Slab samples) {
    highest = std::max(highest, gains[gain]);
    for (int64_t i = samples.begin; i < samples.end; ++i) white.of_sample[i] /= gains[gain];
  });
  white.sigma /= highest;
}

}  // namespace ringscan
