#include "solve/priors/trends.hpp"

#include <numeric>

#include "base/mpi/recurrence.hpp"

namespace ringscan {

Trends::Trends(const Comm& comm, std::span<const SeriesPrior::Run> runs) : comm_(comm) {
  // Labels have 1 added, so that 0 stands for no neighbour.
  std::vector<double> middles, durations, labels;
  for (const SeriesPrior::Run& run : runs) {
    series_.push_back(run.series);
    series_count_ = std::max(series_count_, run.series + 1);
    middles.push_back(run.start_s + run.duration_s / 2);
    durations.push_back(run.duration_s);
    labels.push_back(run.level + 1.0);
  }
  series_count_ = comm.max(series_count_);
  // One or two segments may be missing in between, as they are in a null test.
  constexpr double kReachInSegments = 3.5;
  for (const int direction : {1, -1}) {
    const std::vector<double> middle = neighbours(direction, middles), label = neighbours(direction, labels),
                              duration = neighbours(direction, durations);
    for (std::size_t i = 0; i < runs.size(); ++i) {
      const double lag = direction * (middles[i] - middle[i]);
      const bool is_near = lag > 0 && lag < kReachInSegments * std::max(durations[i], duration[i]);
      (direction > 0 ? earlier_ : later_).push_back(label[i] == labels[i] && is_near ? 1 / lag : 0);
    }
  }
  // With both neighbours, the slope is that of the parabola through the three means.
  for (std::size_t i = 0; i < runs.size(); ++i) {
    const double both = earlier_[i] + later_[i];
    if (both == 0) continue;
    earlier_[i] *= earlier_[i] / both;
    later_[i] *= later_[i] / both;
  }
}

void Trends::place(Slab mean, std::span<const double> ramp) {
  places_.push_back({mean, {std::ssize(ramps_), std::ssize(ramps_) + std::ssize(ramp)}});
  ramps_.insert(ramps_.end(), ramp.begin(), ramp.end());
}

std::vector<double> Trends::neighbours(int direction, std::span<const double> values) const {
  std::vector<double> latest(series_count_, 0), passed_on(series_count_, 1), found(values.size());
  const auto sweep = [&] {
    for (std::size_t step = 0; step < values.size(); ++step) {
      const std::size_t i = direction > 0 ? step : values.size() - 1 - step;
      found[i] = std::exchange(latest[series_[i]], values[i]);
      passed_on[series_[i]] = 0;
    }
  };
  sweep();
  carry_through_ranks(comm_, direction, passed_on, latest);
  sweep();
  return found;
}

void Trends::multiply(double sign, std::span<double> vector) const {
  std::vector<double> means;
  means.reserve(places_.size());
  for (const auto& [mean, ramp] : places_) {
    const std::span own = vector.subspan(mean.begin, mean.size());
    means.push_back(std::reduce(own.begin(), own.end()) / static_cast<double>(own.size()));
  }
  const std::vector<double> before = neighbours(1, means), after = neighbours(-1, means);
  for (std::size_t i = 0; i < places_.size(); ++i) {
    const auto& [mean, ramp] = places_[i];
    const double slope = earlier_[i] * (means[i] - before[i]) + later_[i] * (after[i] - means[i]);
    for (int64_t k = 0; k < ramp.size(); ++k) vector[mean.begin + k] += sign * slope * ramps_[ramp.begin + k];
  }
}

void Trends::multiply_transposed(double sign, std::span<double> vector) const {
  std::vector<double> to_earlier(places_.size()), to_later(places_.size());
  for (std::size_t i = 0; i < places_.size(); ++i) {
    const auto& [mean, ramp] = places_[i];
    const double along = std::inner_product(ramps_.begin() + ramp.begin, ramps_.begin() + ramp.end,
                                            vector.begin() + mean.begin, 0.0);
    to_earlier[i] = earlier_[i] * along;
    to_later[i] = later_[i] * along;
  }
  const std::vector<double> from_before = neighbours(1, to_later), from_after = neighbours(-1, to_earlier);
  for (std::size_t i = 0; i < places_.size(); ++i) {
    const Slab mean = places_[i].mean;
    const double sum = to_earlier[i] - to_later[i] + from_before[i] - from_after[i];
    for (double& value : vector.subspan(mean.begin, mean.size()))
      value += sign * sum / static_cast<double>(mean.size());
  }
}

}  // namespace ringscan
