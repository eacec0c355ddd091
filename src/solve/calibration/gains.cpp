#include "solve/calibration/gains.hpp"

#include <numeric>

namespace ringscan {
namespace {

constexpr double kSecondsADay = 86400;
// Gains that differ by less than this share their weights.
constexpr double kAlikeGains = 0.005;

double seconds_of(const Segment& segment, int64_t samples) {
  return static_cast<double>(samples) * segment.sample_time_s * segment.spins;
}

}  // namespace

Gains::Gains(const Comm& comm, const Timeline& timeline, Housekeeping& housekeeping, int64_t detectors,
             double period_s)
    : comm_(comm),
      timeline_(timeline),
      housekeeping_(housekeeping),
      detectors_(detectors),
      period_s_(period_s) {
  double start_s = INFINITY, end_s = -INFINITY, longest_s = 0;
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    const Segment& segment = timeline.segments[k];
    const int64_t length = timeline.samples_of(k).size();
    const int64_t* starts = &timeline.baseline_start[segment.baselines.begin];
    start_s = std::min(start_s, segment.start_s);
    end_s = std::max(end_s, segment.start_s + seconds_of(segment, length));
    longest_s = std::max(longest_s, seconds_of(segment, segment.closed ? length : starts[1] - starts[0]));
  }
  start_s_ = comm.min(start_s);
  const double duration_s = comm.max(end_s) - start_s_;
  longest_s = comm.max(longest_s);
  constexpr double kRounding = 1 + 1e-5;
  if (period_s > kRounding * duration_s || kRounding * period_s < longest_s) {
    throw CollectiveError(InputError(
        "calibrate.period_days is {:.6g}, which is {} {:.6g} days", period_s / kSecondsADay,
        period_s > duration_s ? "longer than the mission's" : "shorter than a ring or a baseline of",
        (period_s > duration_s ? duration_s : longest_s) / kSecondsADay));
  }
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    timeline.for_each_baseline(k, [&](int64_t /*baseline*/, Slab samples) {
      periods_ = std::max(periods_, period_at(k, samples) + 1);
    });
  }
  periods_ = comm.max(periods_);
  own_groups_ = std::clamp<int64_t>(kMostGroups / detectors, 1, periods_);
  for (int64_t k = 0; k < periods_; ++k) edges_s_.push_back(static_cast<double>(k) * period_s);
  edges_s_.push_back(duration_s);
  forget_weights();
}

int64_t Gains::period_at(std::size_t number, Slab samples) const {
  const Segment& segment = timeline_.segments[number];
  const int64_t twice = segment.closed ? timeline_.samples_of(number).size() : samples.begin + samples.end;
  return static_cast<int64_t>((segment.start_s - start_s_ + seconds_of(segment, twice) / 2) / period_s_);
}

template <class Work>
void Gains::for_each_gain(std::size_t segment, Work work) const {
  const int64_t first = timeline_.segments[segment].detector * periods_;
  int64_t period = -1;
  Slab run;
  timeline_.for_each_baseline(segment, [&](int64_t /*baseline*/, Slab samples) {
    const int64_t own = period_at(segment, samples);
    if (own != period && !run.empty()) work(first + period, std::exchange(run, samples));
    period = own;
    run.end = samples.end;
  });
  work(first + period, run);
}

void Gains::correct(std::size_t segment, std::span<double> values) {
  for_each_gain(segment, [&](int64_t gain, Slab samples) {
    const double factor = 1 / values_[gain];
    for (double& value : values.subspan(samples.begin, samples.size())) value *= factor;
  });
}

void Gains::add(std::size_t segment, std::span<const double> amplitudes, std::span<const double> sky,
                std::span<double> values) {
  for_each_gain(segment, [&](int64_t gain, Slab samples) {
    for (int64_t i = samples.begin; i < samples.end; ++i) values[i] += amplitudes[gain] * sky[i];
  });
}

void Gains::project(const FittedSegment& fitted, std::span<double> gradient) {
  for_each_gain(fitted.number, [&](int64_t gain, Slab samples) {
    const std::span sky = fitted.sky.subspan(samples.begin, samples.size());
    gradient[gain] += std::transform_reduce(sky.begin(), sky.end(), &fitted.residual[samples.begin], 0.0);
  });
}

void Gains::move(std::span<const double> step) {
  for (int64_t i = 0; i < size(); ++i) values_[i] *= std::exp(step[i]);
}

void Gains::start_from(std::vector<double> of_detectors) {
  first_gains_ = std::move(of_detectors);
  values_.clear();
  for (const double gain : first_gains_) values_.insert(values_.end(), periods_, gain);
}

void Gains::fill_in(const std::vector<bool>& unfixed) {
  for (int64_t first = 0; first < size(); first += periods_) {
    double sum = 0, count = 0;
    for (int64_t i = first; i < first + periods_; ++i) {
      sum += unfixed[i] ? 0 : values_[i];
      count += unfixed[i] ? 0 : 1;
    }
    for (int64_t i = first; i < first + periods_ && count > 0; ++i) {
      if (unfixed[i]) values_[i] = sum / count;
    }
  }
}

double Gains::mean(const std::vector<bool>& unfixed) const {
  const auto fixed = std::ranges::count(unfixed, false);
  double sum = 0;
  for (int64_t i = 0; i < size(); ++i) sum += unfixed[i] && fixed > 0 ? 0 : values_[i];
  return sum / static_cast<double>(fixed > 0 ? fixed : size());
}

bool Gains::suit_weights() const {
  return std::ranges::equal(values_, in_weights_, [](double gain, double weighed) {
    return std::abs(gain / weighed - 1) < kAlikeGains;
  });
}

void Gains::weigh(std::size_t segment, WhiteLevel& white) const {
  const int64_t length = timeline_.samples_of(segment).size();
  double squares = 0, lowest = INFINITY, highest = 0;
  for_each_gain(segment, [&](int64_t gain, Slab samples) {
    squares += static_cast<double>(samples.size()) * in_weights_[gain] * in_weights_[gain];
    lowest = std::min(lowest, in_weights_[gain]);
    highest = std::max(highest, in_weights_[gain]);
  });
  if (highest < (1 + kAlikeGains) * lowest)
    return white.scale_by(std::sqrt(static_cast<double>(length) / squares));
  if (white.of_sample.empty()) white.of_sample.assign(length, white.sigma);
  white.sigma /= highest;
  for_each_gain(segment, [&](int64_t gain, Slab samples) {
    for (int64_t i = samples.begin; i < samples.end; ++i) white.of_sample[i] /= in_weights_[gain];
  });
}

SketchPlaces Gains::places() const {
  SketchPlaces places;
  for (int first = 2; first < columns(); first += 3) {
    places.solved.push_back(first);
    places.free.insert(places.free.end(), {first + 1, first + 2});
  }
  return places;
}

void Gains::start_sketch() {
  weights_.assign(size(), 0);
  responses_.assign(detectors_, {});
}

void Gains::sketch(const FittedSegment& fitted, OffsetModel& offsets, std::vector<Columns> others,
                   int first_probe, Sketch& sketch) {
  const std::size_t length = fitted.sky.size();
  enum Column { orbital, orbital_means, sky, sky_means, constant, probe, kCount };
  columns_.assign(kCount * length, 0);
  const auto column = [&](Column which) { return std::span(columns_).subspan(which * length, length); };
  housekeeping_.add_dipole_to(fitted.number, parts_of(Subtracted::orbital), column(orbital));
  offsets.find_means(fitted.number, fitted.weights, column(orbital), column(orbital_means));
  std::ranges::copy(fitted.sky, column(sky).begin());
  offsets.find_means(fitted.number, fitted.weights, fitted.sky, column(sky_means));
  std::ranges::fill(column(constant), 1);
  std::ranges::transform(fitted.sky, column(sky_means), column(probe).begin(), std::minus());
  offsets.measure(fitted.number, std::ranges::max(fitted.weights), fitted.sky,
                  responses_[fitted.segment.detector]);

  others.push_back({kOrbitalColumn, 2, column(orbital).data()});
  const std::size_t fixed = others.size();
  for_each_gain(fitted.number, [&](int64_t gain, Slab samples) {
    double weight = 0;
    for (int64_t i = samples.begin; i < samples.end; ++i)
      weight += fitted.weights[i] * std::pow(column(probe)[i], 2);
    weights_[gain] += weight;
    others.resize(fixed);
    others.push_back({static_cast<int>(2 + 3 * group_of(gain)), 3, column(sky).data()});
    if (groups() < size()) others.push_back({static_cast<int>(first_probe + gain), 1, column(probe).data()});
    sketch.add(fitted.view, fitted.weights, samples, others);
  });
}

void Gains::finish_sketch() {
  comm_.combine(weights_);
  combine_responses(comm_, responses_);
}

}  // namespace ringscan
