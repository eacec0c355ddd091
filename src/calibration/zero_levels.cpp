#include "calibration/zero_levels.hpp"

namespace ringscan {

// Each level spans what the map-maker leaves free, so the map does not change.
ZeroLevels::ZeroLevels(MapMaker& map_maker, const MapMakerOptions& options, int64_t detectors,
                       const Destriping& binned) {
  constexpr double kLargeKelvin = 0.03;
  const Comm& comm = map_maker.comm();
  const Timeline& timeline = map_maker.tables().timeline();
  const bool by_segment = options.method == DestripeMethod::optimal;
  const auto for_each_baseline = [&](auto work) {
    for (int64_t k = 0; k < std::ssize(timeline.segments); ++k) {
      const Segment& segment = timeline.segments[k];
      for (int64_t b = segment.baselines.begin; b < segment.baselines.end; ++b)
        work(b, 2 * (options.prior ? segment.detector : by_segment ? k : b));
    }
  };
  std::vector<double> sums(2 * (options.prior ? detectors : timeline.baseline_count()), 0);
  for_each_baseline([&](int64_t baseline, int64_t place) {
    sums[place] += binned.baseline_sums[baseline];
    sums[place + 1] += map_maker.offsets().row_sizes()[baseline];
  });
  if (options.prior) comm.combine(sums);
  std::array<double, 3> moments{};
  for_each_baseline([&](int64_t /*baseline*/, int64_t place) {
    if (sums[place + 1] == 0) return;
    const double level = sums[place] / sums[place + 1];
    moments = {moments[0] + 1, moments[1] + level, moments[2] + level * level};
  });
  comm.combine(moments);
  if (moments[2] <= moments[0] * kLargeKelvin * kLargeKelvin) return;
  mean = moments[1] / moments[0];
  for_each_baseline([&](int64_t /*baseline*/, int64_t place) {
    of_baseline.push_back(sums[place + 1] > 0 ? sums[place] / sums[place + 1] : mean);
  });
}

}  // namespace ringscan
