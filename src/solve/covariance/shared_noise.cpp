#include "solve/covariance/shared_noise.hpp"

#include <algorithm>

#include "base/mpi/distributed_fft.hpp"
#include "base/units.hpp"
#include "solve/priors/steep_noise.hpp"

namespace ringscan {
namespace {

constexpr std::array<NoisePart, 2> kNoiseParts{&Segment::noise, &Segment::common};

// Returns how many terms of a segment's trend can change the variance of a mode by about a percent.
int terms_needed(const SharedNoise::Member& member, const NoiseSpectrum& noise, bool optimal,
                 bool is_one_of_few) {
  constexpr double kNegligible = 0.02;
  constexpr int64_t kManyBaselines = 32, kManySpins = 8;
  constexpr int kUpToCurvature = 3;
  if (noise.is_white()) return 1;
  const Segment& segment = member.segment;
  const int terms = is_one_of_few && segment.spins < kManySpins ? kTrendTerms : kUpToCurvature;
  if (is_steep(noise)) return terms;
  // A close fit takes up nearly all of a slope, and up to a random walk the rest is not shared.
  if (!is_one_of_few && (optimal || segment.baselines.size() >= kManyBaselines)) return 1;
  const double spins = segment.spins, duration_s = member.duration_s();
  const double slope_power = noise.correlated_power(0.5 / duration_s) * std::pow(kPi / spins, 2) / 12;
  return slope_power > kNegligible * (1 + noise.correlated_power(spins / duration_s)) ? terms : 1;
}

}  // namespace

SharedNoise::SharedNoise(const Comm& comm, const Timeline& timeline, bool optimal) {
  constexpr std::size_t kFewSegments = 64;
  for (std::size_t k = 0; k < timeline.segments.size(); ++k)
    members_.push_back({timeline.segments[k], static_cast<double>(timeline.samples_of(k).size())});
  members_ = comm.concatenate<Member>(members_);
  periods_s_.resize(members_.size());
  const double longest = std::ranges::max(members_, {}, &Member::length).length;
  for (const Member& member : members_) {
    for (const NoisePart part : kNoiseParts) {
      // The odd short piece at the end of a scan decides nothing.
      if (2 * member.length > longest)
        terms_ = std::max(
            terms_, terms_needed(member, member.segment.*part, optimal, members_.size() <= kFewSegments));
    }
  }
  for (const NoisePart part : kNoiseParts) {
    const bool own = part == &Segment::noise;
    std::map<std::tuple<int32_t, int32_t, int32_t, NoiseSpectrum>, std::vector<int32_t>> groups;
    for (int32_t k = 0; k < std::ssize(members_); ++k) {
      const Segment& segment = members_[k].segment;
      if ((segment.*part).is_white() || (!own && segment.stream > 0)) continue;
      groups[{own ? segment.detector : 0, segment.stream, segment.series, segment.*part}].push_back(k);
    }
    for (const auto& [key, segments] : groups) add_series(part, segments);
  }
}

// A series is twice as long as its data, unless it states its period, as in a simulation.
void SharedNoise::add_series(NoisePart part, const std::vector<int32_t>& segments) {
  const Segment& first = members_[segments.front()].segment;
  Series& series = series_.emplace_back(Series{part, first.closed});
  std::map<std::pair<double, double>, std::vector<int32_t>> by_time;
  double end_s = -INFINITY, longest_s = 0;
  for (const int32_t k : segments) {
    const Member& member = members_[k];
    by_time[{member.segment.start_s, member.duration_s()}].push_back(k);
    end_s = std::max(end_s, member.segment.start_s + member.duration_s());
    longest_s = std::max(longest_s, member.duration_s());
  }
  const double start_s = by_time.begin()->first.first, span_s = end_s - start_s;
  SlotNoise::Shape shape{first.*part, 0, longest_s, first.sample_time_s, first.spins, terms_};
  if (series.of_rings) {
    const int64_t rings = std::llround(span_s / longest_s);
    shape.count = first.series_length >= rings ? first.series_length : smooth_fft_length(2 * rings);
  } else {
    // A continuous scan is cut into short cells, so many that they resolve a segment's trend to a percent.
    // Long gaps get no more than they must have.
    const double per_segment = std::max(16, terms_ * terms_), spans = span_s / longest_s;
    const double room = std::max(512.0, per_segment * static_cast<double>(by_time.size()));
    const double cells = std::min(std::clamp(room, spans, 128 * spans), span_s / first.sample_time_s);
    shape.count = 2 * smooth_fft_length(std::max<int64_t>(1, std::llround(cells)));
    shape.slot_s = 2 * span_s / static_cast<double>(shape.count);
    shape.terms = 1;
  }
  series.slots = &slots_.try_emplace(shape, shape).first->second;
  for (auto& [time, sharers] : by_time) {
    const double begin = (time.first - start_s) / shape.slot_s;
    series.places.push_back({std::move(sharers), begin, begin + time.second / shape.slot_s});
  }
  for (const int32_t k : segments)
    periods_s_[k][index_of(part)] = shape.slot_s * static_cast<double>(shape.count);
  if (terms_ > 1) find_own_covariances(series);
}

template <class Work>
void SharedNoise::for_each_slot(const Series& series, const Place& place, Work work) const {
  if (series.of_rings) {
    for (int k = 0; k < terms_; ++k)
      work(k * series.slots->shape().count + std::llround(place.begin), k, 1.0);
    return;
  }
  Trend before{};
  for (auto cell = static_cast<int64_t>(place.begin); static_cast<double>(cell) < place.end; ++cell) {
    const double share = (static_cast<double>(cell + 1) - place.begin) / (place.end - place.begin);
    const Trend after = trend_integrals(2 * std::min(share, 1.0) - 1, terms_);
    for (int k = 0; k < terms_; ++k) work(cell, k, (after[k] - before[k]) / 2);
    before = after;
  }
}

void SharedNoise::find_own_covariances(Series& series) {
  const int64_t count = series.slots->shape().count, terms = series.slots->shape().terms;
  // The noise is stationary, so the columns of the first slot hold the covariance at every lag.
  std::vector columns(terms, std::vector<double>(terms * count, 0));
  for (int64_t k = 0; k < terms; ++k) {
    columns[k][k * count] = 1;
    series.slots->apply(columns[k]);
  }
  std::vector<std::tuple<int64_t, int, double>> parts;
  for (Place& place : series.places) {
    parts.clear();
    for_each_slot(series, place, [&](int64_t slot, int k, double factor) {
      if (k > 0) parts.emplace_back(slot, k, factor);
    });
    place.own.assign(static_cast<std::size_t>(terms_) * terms_, 0);
    for (const auto& [one, k, factor] : parts) {
      for (const auto& [other, l, other_factor] : parts) {
        const double covariance = series.of_rings ? columns[l][k * count] : columns[0][std::abs(one - other)];
        place.own[k * terms_ + l] += factor * other_factor * covariance;
      }
    }
  }
}

void SharedNoise::set_sigmas(int64_t segment, double sigma, double common_sigma) {
  members_[segment].sigma = sigma;
  members_[segment].common_sigma = common_sigma;
}

void SharedNoise::apply(const Columns& weights, Columns& result) {
  const int64_t segments = std::ssize(members_);
  result.assign(weights.size(), ColumnRow::Zero());
  for (const Series& series : series_) {
    const auto sigma = series.part == &Segment::noise ? &Member::sigma : &Member::common_sigma;
    const SlotNoise::Shape& shape = series.slots->shape();
    const double end = std::ranges::max(series.places | std::views::transform(&Place::end));
    sums_.assign(series.places.size() * terms_, ColumnRow::Zero());
    values_.assign((shape.terms - 1) * shape.count + std::min(shape.count, static_cast<int64_t>(end) + 1),
                   ColumnRow::Zero());
    for (ColumnRow* sums = sums_.data(); const Place& place : series.places) {
      bool has_weight = false;
      for (int k = 0; k < terms_; ++k) {
        for (const int32_t segment : place.segments)
          sums[k] += members_[segment].*sigma * weights[k * segments + segment];
        has_weight = has_weight || (sums[k] != 0).any();
      }
      if (has_weight)
        for_each_slot(series, place,
                      [&](int64_t slot, int k, double factor) { values_[slot] += factor * sums[k]; });
      sums += terms_;
    }
    series.slots->apply(as_batch(values_));
    for (const ColumnRow* sums = sums_.data(); const Place& place : series.places) {
      std::array<ColumnRow, kTrendTerms> noise;
      std::fill_n(noise.begin(), terms_, ColumnRow::Zero());
      for_each_slot(series, place,
                    [&](int64_t slot, int k, double factor) { noise[k] += factor * values_[slot]; });
      for (int k = 0; k < terms_; ++k) {
        for (int l = 1; l < terms_; ++l) noise[k] -= place.own[k * terms_ + l] * sums[l];
        for (const int32_t segment : place.segments)
          result[k * segments + segment] += members_[segment].*sigma * noise[k];
      }
      sums += terms_;
    }
  }
}

}  // namespace ringscan
