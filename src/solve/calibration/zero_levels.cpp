#include "solve/calibration/zero_levels.hpp"

#include "solve/priors/levels.hpp"

namespace ringscan {

// Each level spans what the map-maker leaves free, so the map does not change.
ZeroLevels find_zero_levels(const MapMaker& map_maker, const OffsetModel& offsets, const Destriping& binned) {
  // Levels matter if their rms is above this, which is ten times the dipole.
  constexpr double kLargeKelvin = 0.03;
  const Comm& comm = map_maker.comm();
  const Timeline& timeline = map_maker.tables().timeline();
  const bool by_series = offsets.links_segments(), by_segment = offsets.fits_harmonics();
  const std::vector<int32_t> series = series_of(comm, timeline.segments);
  std::vector<Levels::Part> parts(series.size());
  for (std::size_t k = 0; k < parts.size(); ++k) parts[k] = {series[k], timeline.segments[k].series};
  const Levels free_under_prior(comm, parts);
  // This calls `work(baseline, the number of its level)`.
  const auto for_each_baseline = [&](auto work) {
    for (int64_t k = 0; k < std::ssize(timeline.segments); ++k) {
      const Segment& segment = timeline.segments[k];
      for (int64_t b = segment.baselines.begin; b < segment.baselines.end; ++b)
        work(b, by_series ? free_under_prior.of(k) : by_segment ? k : b);
    }
  };
  std::vector<double> sums(by_series ? free_under_prior.count() : timeline.baseline_count(), 0),
      weights = sums;
  for_each_baseline([&](int64_t baseline, int64_t place) {
    sums[place] += binned.baseline_sums[baseline];
    weights[place] += map_maker.offsets().weights()[baseline];
  });
  if (by_series) {
    free_under_prior.combine(sums);
    free_under_prior.combine(weights);
  }
  std::array<double, 3> pair{};
  for_each_baseline([&](int64_t /*baseline*/, int64_t place) {
    if (weights[place] == 0) return;
    const double level = sums[place] / weights[place];
    pair = {pair[0] + 1, pair[1] + level, pair[2] + level * level};
  });
  comm.combine(pair);
  if (pair[2] <= pair[0] * kLargeKelvin * kLargeKelvin) return {};
  ZeroLevels levels{pair[1] / pair[0]};
  for_each_baseline([&](int64_t /*baseline*/, int64_t place) {
    levels.of_baseline.push_back(weights[place] > 0 ? sums[place] / weights[place] : levels.mean);
  });
  return levels;
}

}  // namespace ringscan
