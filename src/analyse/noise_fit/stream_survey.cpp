#include "analyse/noise_fit/stream_survey.hpp"

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

// What the survey adds up for one detector. All but the first and the last are summed over the samples.
struct DetectorSums {
  double samples = 0, sigma = 0, time_s = 0, knee_hz = 0, slope = 0, fmin_hz = 0, drift_hz = 0, varies = 0;
};

RINGSCAN_DISPATCHED double count_unflagged(const Placement& placement) {
  int32_t count = 0;
  for (const int32_t pixel : placement.pixel) count += pixel >= 0 ? 1 : 0;
  return count;
}

// Counts the samples that are not flagged, and sums a power of their white levels.
template <int Power>
std::pair<double, double> sum_levels(const Placement& placement) {
  const double count = count_unflagged(placement);
  const Array<double>& sigmas = placement.white.of_sample;
  double sum = sigmas.empty() ? count * std::pow(placement.white.sigma, Power) : 0;
  for (std::size_t i = 0; i < sigmas.size(); ++i)
    sum += placement.pixel[i] < 0 ? 0 : std::pow(sigmas[i], Power);
  return {count, sum};
}

// Returns a bit of 1, and then one for whether each of the first steps rises. Rounding does not change it.
std::uint64_t signs_of(const Values& streams, const Placement& placement) {
  const auto read = [&](const auto& values) {
    std::uint64_t signs = 1;
    double last = NAN;
    for (std::size_t i = 0; i < values.first.size() && signs >> 63 == 0; ++i) {
      if (placement.pixel[i] < 0) continue;
      const double value = values.first[i];
      if (value != last && !std::isnan(last)) signs = 2 * signs + (value > last ? 1 : 0);
      last = value;
    }
    return signs;
  };
  return std::visit(read, streams);
}

}  // namespace

StreamSurvey::StreamSurvey(const Comm& comm, RecutStreams& streams, std::size_t detector_count) {
  std::vector<DetectorSums> sums(detector_count);
  std::vector<double> levels;
  const Timeline& timeline = streams.timeline();
  Placement placement;
  comm.together([&] {
    for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
      const Segment& segment = timeline.segments[k];
      if (segment.stream > 0)
        throw InputError("destripe.noise = estimate needs streams that have not been demodulated");
      streams.place_all(k, placement);
      const auto [count, sigmas] = sum_levels<1>(placement);
      flag_odd_levels(placement);
      const auto [usual, squares] = sum_levels<2>(placement);
      levels.push_back(usual > 0 ? std::sqrt(squares / usual) : 0);
      segments.push_back({levels.back(), placement.white.of_sample.empty(), false});
      sample_time_s = std::max(sample_time_s, segment.sample_time_s);
      const double end_s = segment.start_s + timeline.seconds_in(k);
      span_s = {std::min<int64_t>(span_s.begin, std::llround(segment.start_s) - 1),
                std::max<int64_t>(span_s.end, std::llround(end_s) + 1)};
      DetectorSums& sum = sums[segment.detector];
      // Values are read only until they are seen to vary.
      if (k == 0 || (usual > 0 && sum.varies == 0)) {
        const std::uint64_t signs = signs_of(streams.values(k), placement);
        if (k == 0) seed = signs;
        if (signs > 1) sum.varies = 1;
      }
      if (usual == 0) continue;
      sum.samples += count;
      sum.sigma += sigmas;
      sum.time_s += count * segment.sample_time_s * segment.spins;
      sum.knee_hz += count * segment.noise.knee_hz;
      sum.slope += count * segment.noise.slope;
      sum.fmin_hz += count * segment.noise.fmin_hz;
      sum.drift_hz += count * segment.noise.drift_hz;
    }
  });
  comm.combine(std::span(&sums.front().samples, sums.size() * sizeof(DetectorSums) / sizeof(double)));
  comm.broadcast_bytes(&seed, sizeof seed,
                       comm.min(timeline.segments.empty() ? comm.size() - 1 : comm.rank()));
  sample_time_s = comm.max(sample_time_s);
  span_s = {comm.min(span_s.begin), comm.max(span_s.end)};
  for (const auto& [count, sigma, time_s, knee_hz, slope, fmin_hz, drift_hz, varies] : sums) {
    detectors.push_back({count, sigma / count, time_s / count,
                         NoiseSpectrum{knee_hz / count, slope / count, fmin_hz / count, drift_hz / count},
                         varies > 0});
  }
  const auto ranges = usual_segment_levels(comm, timeline, levels, detector_count);
  for (std::size_t k = 0; k < segments.size(); ++k) {
    const auto [lowest, highest] = ranges[timeline.segments[k].detector];
    segments[k].is_usual = levels[k] >= lowest && levels[k] <= highest;
  }
}

}  // namespace ringscan
