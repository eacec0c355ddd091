#include "solve/large_levels.hpp"

namespace ringscan {
namespace {

Levels levels_of_segments(const Comm& comm, std::span<const Segment> segments) {
  std::vector<Levels::Part> parts;
  parts.reserve(segments.size());
  for (const int32_t series : series_of(comm, segments))
    parts.push_back({series, segments[parts.size()].series});
  return {comm, parts};
}

}  // namespace

template <class Work>
void LargeLevels::for_each_baseline(Work work) const {
  for (std::size_t k = 0; k < timeline_.segments.size(); ++k) {
    const Slab own = timeline_.segments[k].baselines;
    for (int64_t baseline = own.begin; baseline < own.end; ++baseline) work(baseline, levels_.of(k));
  }
}

template <class Sum>
std::vector<double> LargeLevels::means_of(Sum sum) const {
  std::vector<double> means(levels_.count(), 0);
  for_each_baseline([&](int64_t baseline, int32_t level) { means[level] += sum(baseline); });
  levels_.combine(means);
  for (std::size_t level = 0; level < means.size(); ++level)
    means[level] = level_weights_[level] > 0 ? means[level] / level_weights_[level] : 0;
  return means;
}

LargeLevels::LargeLevels(const Comm& comm, const Timeline& timeline, std::span<const double> weights)
    : comm_(comm),
      timeline_(timeline),
      weights_(weights),
      levels_(levels_of_segments(comm, timeline.segments)),
      level_weights_(levels_.count(), 0) {
  for_each_baseline([&](int64_t baseline, int32_t level) { level_weights_[level] += weights[baseline]; });
  levels_.combine(level_weights_);
}

void LargeLevels::find(Destriping& work) const {
  work.has_levels = false;
  work.levels.clear();
  if (!levels_.are_several()) return;
  const std::vector<double> means = means_of([&](int64_t baseline) { return work.baseline_sums[baseline]; });
  // These are the number of baselines whose level has any weight, and the sum of their levels.
  std::array<double, 2> totals{};
  for_each_baseline([&](int64_t /*baseline*/, int32_t level) {
    if (level_weights_[level] > 0) totals = {totals[0] + 1, totals[1] + means[level]};
  });
  comm_.combine(totals);
  const double mean = totals[1] / totals[0];
  double excess = 0;
  for_each_baseline([&](int64_t baseline, int32_t level) {
    const double weight = weights_[baseline];
    if (weight == 0) return;
    const double between = means[level] - mean, within = work.baseline_sums[baseline] / weight - means[level];
    excess += weight * (between * between - within * within);
  });
  if (!(comm_.sum(excess) > 0)) return;
  for_each_baseline([&](int64_t /*baseline*/, int32_t level) {
    work.levels.push_back(level_weights_[level] > 0 ? means[level] - mean : 0);
  });
  work.has_levels = true;
}

void LargeLevels::extend_to_unfitted(Destriping& work) const {
  const auto is_unfitted = [&](int64_t baseline) {
    return weights_[baseline] == 0 && work.baselines[baseline] == 0;
  };
  bool has_unfitted = false;
  for_each_baseline([&](int64_t baseline, int32_t /*level*/) { has_unfitted |= is_unfitted(baseline); });
  if (!comm_.any(has_unfitted)) return;
  work.has_levels = true;
  work.levels.resize(weights_.size(), 0);
  const std::vector<double> means = means_of([&](int64_t baseline) {
    return weights_[baseline] * (work.baselines[baseline] + work.levels[baseline]);
  });
  for_each_baseline([&](int64_t baseline, int32_t level) {
    if (is_unfitted(baseline)) work.levels[baseline] = means[level];
  });
}

}  // namespace ringscan
