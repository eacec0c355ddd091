#include "solve/covariance/predicted_slopes.hpp"

#include "solve/priors/noise_prior.hpp"

namespace ringscan {

PredictedSlopes::PredictedSlopes(std::span<const SharedNoise::Member> members,
                                 std::span<const int32_t> has_crossings, const MapMakerOptions& options) {
  const Comm self(MPI_COMM_SELF);
  const bool optimal = options.method == DestripeMethod::optimal;
  std::vector<Segment> segments(members.size());
  std::ranges::transform(members, segments.begin(), &SharedNoise::Member::segment);
  const std::vector<int32_t> series = series_of(self, segments);
  for (const bool own : {true, false}) {
    Part& part = parts_[own ? 0 : 1];
    part.predicts.assign(members.size(), false);
    if (!options.prior || (!own && !optimal)) continue;
    const auto has_trend = [&](const Segment& segment) {
      return optimal ? is_steep(own ? segment.noise : segment.common) : baselines_have_trend(segment);
    };
    if (std::ranges::none_of(segments, has_trend)) continue;
    std::vector<SeriesPrior::Run> runs;
    for (int32_t k = 0; k < std::ssize(segments); ++k) {
      const Segment& segment = segments[k];
      if (has_crossings[k] == 0 || (!own && (segment.common.is_white() || segment.stream > 0))) continue;
      if (own || runs.empty() || runs.back().start_s != segment.start_s) {
        runs.push_back(
            {own ? series[k] : 0, segment.start_s, members[k].duration_s(), 1, 1, {}, segment.series});
        part.segments.emplace_back();
      }
      part.segments.back().push_back(k);
    }
    Trends& trends = part.trends.emplace(self, runs);
    for (int64_t run = 0; run < std::ssize(runs); ++run) {
      const bool predicts = has_trend(segments[part.segments[run].front()]) && trends.predicts(run);
      trends.place({2 * run, 2 * run + 1}, std::array{0.0, predicts ? 1.0 : 0.0});
      for (const int32_t k : part.segments[run]) part.predicts[k] = predicts;
    }
  }
}

void PredictedSlopes::add_slopes(NoisePart part, std::span<const ColumnRow> offsets,
                                 std::span<ColumnRow> slopes) const {
  const auto& [segments, predicts, trends] = of(part);
  for (int c = 0; trends && c < kColumnsAtOnce; ++c) {
    std::vector<double> pairs(2 * segments.size(), 0);
    for (std::size_t run = 0; run < segments.size(); ++run)
      pairs[2 * run] = offsets[segments[run].front()][c];
    trends->multiply(1, pairs);
    for (std::size_t run = 0; run < segments.size(); ++run) {
      for (const int32_t k : segments[run]) slopes[k][c] += pairs[2 * run + 1];
    }
  }
}

Columns PredictedSlopes::transposed(NoisePart part, std::span<const ColumnRow> slopes) const {
  const auto& [segments, predicts, trends] = of(part);
  Columns offsets(slopes.size(), ColumnRow::Zero());
  for (int c = 0; trends && c < kColumnsAtOnce; ++c) {
    std::vector<double> pairs(2 * segments.size(), 0);
    for (std::size_t run = 0; run < segments.size(); ++run) {
      for (const int32_t k : segments[run]) pairs[2 * run + 1] += slopes[k][c];
    }
    trends->multiply_transposed(1, pairs);
    for (std::size_t run = 0; run < segments.size(); ++run)
      offsets[segments[run].front()][c] = pairs[2 * run];
  }
  return offsets;
}

}  // namespace ringscan
