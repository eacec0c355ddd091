#include "solve/covariance/segment_sums.hpp"

#include <numeric>

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

// Adds `sign` times P' of the weighted series to `sums`.
RINGSCAN_DISPATCHED void bin_series(float sign, std::span<const WeighedSample> samples,
                                    const float* __restrict series, int stokes, float* __restrict sums) {
  for (const WeighedSample& sample : samples) {
    for (const PixelTerm& term : sample.terms) {
      if (term.pixel < 0) continue;
      float* sum = sums + int64_t{term.pixel} * stokes * kMostLanes;
      const auto add = [&](int parameter, float weight) {
#pragma omp simd
        for (int lane = 0; lane < kMostLanes; ++lane)
          sum[parameter * kMostLanes + lane] += weight * series[lane];
      };
      const float weight = sign * term.weight;
      add(0, weight);
      if (stokes == 1) continue;
      add(1, weight * sample.q);
      add(2, weight * sample.u);
    }
    series += kMostLanes;
  }
}

template <class Item, class Work>
void in_batches(std::span<const Item> items, Work work) {
  for (std::size_t first = 0; first < items.size(); first += kMostLanes)
    work(items.subspan(first, std::min<std::size_t>(kMostLanes, items.size() - first)));
}

// The common mode is relative to the mean of its detectors' white levels. Without a common mode this is zero.
double common_level(std::span<const WeighedSegment> group, double WeighedSegment::*sigma) {
  double sum = 0, detectors = 0;
  for (const WeighedSegment& each : group) {
    sum += each.segment.stream == 0 ? each.*sigma : 0;
    detectors += each.segment.stream == 0 ? 1 : 0;
  }
  return group.front().segment.common.is_white() || detectors == 0 ? 0 : sum / detectors;
}

}  // namespace

SegmentSums::SegmentSums(SegmentPriors priors, int32_t pixels, DistributedMatrix& matrix,
                         DistributedMatrix& middle, SharedNoise& shared, OffsetSeries& offsets)
    : pixels_(pixels),
      stokes_(static_cast<int32_t>(matrix.size() / pixels)),
      matrix_(matrix),
      middle_(middle),
      shared_(shared),
      offsets_(offsets),
      priors_(std::move(priors)),
      places_(pixels, -1) {}

void SegmentSums::list_pixels(std::span<const WeighedSegment> group) {
  std::ranges::fill(places_, -1);
  for (const WeighedSegment& each : group) {
    for (const WeighedSample& sample : each.samples) {
      for (const PixelTerm& term : sample.terms) {
        if (term.pixel >= 0) places_[term.pixel] = 0;
      }
    }
  }
  group_pixels_.clear();
  for (int32_t pixel = 0; pixel < pixels_; ++pixel) {
    if (places_[pixel] < 0) continue;
    places_[pixel] = static_cast<int32_t>(group_pixels_.size());
    group_pixels_.push_back(pixel);
  }
  lane_of_row_.assign(group_pixels_.size() * stokes_, -1);
}

void SegmentSums::enter_members(std::span<const WeighedSegment> group) {
  common_sigma_ = common_level(group, &WeighedSegment::noise_sigma);
  assumed_common_sigma_ = common_level(group, &WeighedSegment::sigma);
  common_fit_.reset();
  members_.clear();
  members_.reserve(group.size());
  series_.resize(std::max(series_.size(), group.size()));
  std::vector<SegmentFit*> sharers;
  const WeighedSegment* last_sharer = nullptr;
  for (const WeighedSegment& weighed : group) {
    Member& member = members_.emplace_back(Member{weighed,
                                                  SegmentFit(weighed, priors_),
                                                  series_[members_.size()],
                                                  {weighed.samples.begin(), weighed.samples.end()}});
    for (WeighedSample& sample : member.samples) {
      for (PixelTerm& term : sample.terms) term.pixel = term.pixel < 0 ? -1 : places_[term.pixel];
      member.white_variances.push_back(sample.sigma * sample.sigma);
    }
    shared_.set_sigmas(weighed.number, weighed.noise_sigma, common_sigma_);
    member.shares_common_fit = priors_.is_optimal() && priors_.ties_offsets() && common_sigma_ > 0 &&
                               weighed.segment.stream == 0 && member.fit.offset_count() > 0;
    if (!member.shares_common_fit) continue;
    sharers.push_back(&member.fit);
    last_sharer = &weighed;
  }
  if (last_sharer == nullptr) return;
  common_fit_.emplace(std::move(sharers), priors_.harmonics_of(*last_sharer, &Segment::common),
                      assumed_common_sigma_);
}

void SegmentSums::add(std::span<const WeighedSegment> group) {
  noise_.tidy();
  list_pixels(group);
  enter_members(group);
  const std::size_t length = group.front().samples.size();
  for (int k = 1; k < shared_.terms() && shapes_[k].size() != length; ++k) {
    shapes_[k].resize(length);
    for (std::size_t i = 0; i < length; ++i)
      shapes_[k][i] = static_cast<float>(
          trend_shapes(static_cast<double>(2 * i + 1) / static_cast<double>(length) - 1)[k]);
  }
  measures_.clear();
  std::vector<std::size_t> sloped;
  for (std::size_t m = 0; m < members_.size(); ++m) {
    measure_offset(m);
    const PredictedSlopes& slopes = priors_.slopes();
    if (slopes.predicts(group[m].number, &Segment::noise) ||
        slopes.predicts(group[m].number, &Segment::common))
      sloped.push_back(m);
  }
  std::vector<int32_t> rows;
  for (int32_t row = 0; row < std::ssize(lane_of_row_); ++row) {
    if (matrix_.owns(unknown_of(row))) rows.push_back(row);
  }
  in_batches<int32_t>(rows, [this](auto some) { add_matrix_rows(some); });
  in_batches<std::size_t>(sloped, [this](auto some) { measure_slopes(some); });
  in_batches<Measure>(measures_, [this](auto some) { add_noise_of(some); });
}

void SegmentSums::add_matrix_rows(std::span<const int32_t> rows) {
  for (int lane = 0; lane < std::ssize(rows); ++lane) lane_of_row_[rows[lane]] = static_cast<int8_t>(lane);
  products_.assign(std::ssize(lane_of_row_), 0);
  for (const Member& member : members_) start_series(member, rows);
  const std::vector<PerLane> fitted_offsets = subtract_fits();
  for (std::size_t m = 0; m < members_.size(); ++m) {
    const int64_t number = members_[m].weighed.number;
    const std::array trends = trends_of(members_[m]);
    for (std::size_t lane = 0; lane < rows.size(); ++lane) {
      offsets_.add_response(unknown_of(rows[lane]), number, fitted_offsets[m][lane]);
      offsets_.add_trend(unknown_of(rows[lane]), number, trends[lane]);
    }
  }
  move_products(rows, matrix_);
  apply_noise(false);
  add_weighted_series();
  move_products(rows, middle_);
  for (const int32_t row : rows) lane_of_row_[row] = -1;
}

void SegmentSums::start_series(const Member& member, std::span<const int32_t> rows) {
  member.series.assign(std::ssize(member.samples), 0);
  const int32_t lowest = rows.front() / stokes_, highest = rows.back() / stokes_;
  for (int64_t i = 0; i < std::ssize(member.samples); ++i) {
    const WeighedSample& sample = member.samples[i];
    for (const PixelTerm& term : sample.terms) {
      if (term.pixel < lowest || term.pixel > highest) continue;
      const std::array response{1.0F, sample.q, sample.u};
      const int32_t first = term.pixel * stokes_;
      for (int s = 0; s < stokes_; ++s) {
        const int8_t lane = lane_of_row_[first + s];
        if (lane < 0) continue;
        const float weighted = member.series(i, lane) = term.weight * response[s];
        for (int t = 0; t < stokes_; ++t) products_(first + t, lane) += weighted * response[t];
      }
    }
  }
}

void SegmentSums::fit_common_mode(bool series_are_weighted) {
  if (!common_fit_) return;
  fitted_common_.assign(series_.front().rows, 0);
  for (Member& member : members_) {
    if (!member.shares_common_fit) continue;
    work_.assign(member.series);
    if (!series_are_weighted) weigh_rows(member.fit.weights(), work_, work_);
    member.fit.add_residual(work_, fitted_common_);
  }
  common_fit_->fit(fitted_common_);
}

std::vector<PerLane> SegmentSums::subtract_fits() {
  std::vector<PerLane> offsets;
  fit_common_mode(true);
  for (Member& member : members_) {
    const auto subtract = [&](const WideBatch& fitted) {
      bin_series(-1, member.samples, fitted.values, stokes_, products_.values);
      add_weighted_rows(-1, member.fit.weights(), fitted, member.series);
    };
    if (member.shares_common_fit) subtract(fitted_common_);
    work_.assign(member.series);
    offsets.push_back(member.fit.fit(work_));
    subtract(work_);
  }
  return offsets;
}

std::array<Trend, kMostLanes> SegmentSums::trends_of(const Member& member) const {
  std::array<Trend, kMostLanes> trends{};
  // Where every sample has an offset, no mean is left but for rounding, which the slowest noise would
  // magnify.
  for (int k = member.fit.is_whole() ? 1 : 0; k < shared_.terms(); ++k) {
    const PerLane sums = k == 0 ? lane_sums(member.series) : weighted_lane_sums(shapes_[k], member.series);
    for (int lane = 0; lane < kMostLanes; ++lane) trends[lane][k] = sums[lane];
  }
  return trends;
}

void SegmentSums::apply_correlated(const Member& member, NoisePart part, bool has_mean, Batch<float> series) {
  const WeighedSegment& weighed = member.weighed;
  if (has_mean) subtract_lane_means(series);
  noise_.apply(weighed.segment.*part, weighed.segment, shared_.period_of(weighed.number, part), series);
  if (has_mean) subtract_lane_means(series);
}

void SegmentSums::apply_noise(bool have_means) {
  const auto sees_common = [this](const Member& member) {
    return common_sigma_ > 0 && member.weighed.segment.stream == 0;
  };
  const auto variance = [](double sigma) { return static_cast<float>(sigma * sigma); };
  if (common_sigma_ > 0) {
    common_noise_.assign(series_.front().rows, 0);
    for (const Member& member : members_) {
      if (sees_common(member)) add_multiple(1, member.series, common_noise_);
    }
    apply_correlated(members_.front(), &Segment::common, true, common_noise_);
  }
  for (const Member& member : members_) {
    const bool is_white = member.weighed.segment.noise.is_white();
    if (!is_white) {
      work_.assign(member.series);
      apply_correlated(member, &Segment::noise, have_means || !member.fit.is_whole(), work_);
    }
    weigh_rows(member.white_variances, member.series, member.series);
    if (!is_white) add_multiple(variance(member.weighed.noise_sigma), work_, member.series);
    if (sees_common(member)) add_multiple(variance(common_sigma_), common_noise_, member.series);
  }
}

void SegmentSums::add_weighted_series() {
  fit_common_mode(false);
  for (Member& member : members_) {
    if (member.shares_common_fit) add_multiple(-1, fitted_common_, member.series);
    work_.resize(member.series.rows);
    weigh_rows(member.fit.weights(), member.series, work_);
    member.fit.fit(work_);
    add_multiple(-1, work_, member.series);
    bin_series(1, member.samples, member.series.values, stokes_, products_.values);
  }
}

void SegmentSums::move_products(std::span<const int32_t> rows, DistributedMatrix& to) {
  for (int lane = 0; lane < std::ssize(rows); ++lane) {
    const DistributedMatrix::Row row = to.row(unknown_of(rows[lane]));
    for (int32_t s = 0; s < stokes_; ++s) {
      const int64_t shift = s * pixels_, end = std::ssize(group_pixels_);
      const int64_t first =
          std::ranges::lower_bound(group_pixels_, row.columns.begin - shift) - group_pixels_.begin();
      for (int64_t p = first; p < end; ++p) __builtin_prefetch(&row[shift + group_pixels_[p]], 1);
      for (int64_t p = first; p < end; ++p) row[shift + group_pixels_[p]] += products_(p * stokes_ + s, lane);
    }
  }
  products_.assign(products_.rows, 0);
}

void SegmentSums::measure_offset(std::size_t m) {
  Member& member = members_[m];
  const WeighedSegment& weighed = member.weighed;
  auto [shares, weight] = member.fit.offset();
  const SharedNoise::Member& extent = shared_.members()[weighed.number];
  MeanSpectrum spectrum = priors_.prior_of(weighed, &Segment::noise).spectrum;
  spectrum.step_s = extent.duration_s();
  offsets_.set_offset(weighed.number,
                      {weighed.segment, weight, spectrum, extent.length / (weighed.sigma * weighed.sigma),
                       member.shares_common_fit ? extent.length / std::pow(assumed_common_sigma_, 2) : 0},
                      member.fit.offset_count());
  Trend trend{weight > 0 ? 1.0 : 0.0};
  // The baselines of a ring may differ by a sample, which is not worth a measure's cost.
  constexpr float kNearlyEven = 0.97F;
  if (const auto [least, most] = std::ranges::minmax(shares); least >= kNearlyEven * most) {
    double variance = 0;
    for (std::size_t i = 0; i < shares.size(); ++i)
      variance += std::pow(shares[i], 2) * member.white_variances[i];
    offsets_.add_measures_covariance(weighed.number, weighed.number, variance);
  } else {
    for (int k = 1; k < shared_.terms(); ++k)
      trend[k] = std::inner_product(shares.begin(), shares.end(), shapes_[k].begin(), 0.0);
    measures_.push_back({weighed.number, std::vector<std::vector<float>>(members_.size())});
    measures_.back().weights[m] = std::move(shares);
  }
  offsets_.add_measure_trend(weighed.number, weighed.number, trend);
}

template <class Visit>
void SegmentSums::for_own_products(std::size_t lanes, Visit visit) const {
  for (int32_t row = 0; row < products_.rows; ++row) {
    if (!matrix_.owns(unknown_of(row))) continue;
    for (int lane = 0; lane < static_cast<int>(lanes); ++lane)
      visit(unknown_of(row), lane, products_(row, lane));
  }
}

// A slope is measured by the weights W t, where t is the time in one member and zero in the others.
void SegmentSums::measure_slopes(std::span<const std::size_t> members) {
  std::vector<std::vector<float>> times;
  products_.assign(std::ssize(lane_of_row_), 0);
  for (std::size_t m = 0; m < members_.size(); ++m) {
    const Member& member = members_[m];
    times.push_back(member.fit.times(member.weighed.segment.sample_time_s));
    member.series.assign(std::ssize(member.samples), 0);
    const auto lane = static_cast<int>(std::ranges::find(members, m) - members.begin());
    for (int64_t i = 0; i < member.series.rows && lane < std::ssize(members); ++i)
      member.series(i, lane) = times[m][i];
    bin_series(1, member.samples, member.series.values, stokes_, products_.values);
    weigh_rows(member.fit.weights(), member.series, member.series);
  }
  subtract_fits();
  const std::size_t first = measures_.size();
  for (const std::size_t m : members)
    measures_.push_back({offsets_.slope_measure(members_[m].weighed.number), {}});
  for_own_products(members.size(), [&](int32_t unknown, int lane, float response) {
    offsets_.add_response(unknown, measures_[first + lane].number, response);
  });
  for (std::size_t m = 0; m < members_.size(); ++m) {
    const Member& member = members_[m];
    const std::array trends = trends_of(member);
    const PerLane slope_weights = weighted_lane_sums(times[m], member.series);
    for (int lane = 0; lane < std::ssize(members); ++lane) {
      Measure& measure = measures_[first + lane];
      std::vector<float>& weights = measure.weights.emplace_back();
      if (!common_fit_ && m != members[lane]) continue;
      for (int64_t i = 0; i < member.series.rows; ++i) weights.push_back(member.series(i, lane));
      offsets_.add_measure_trend(measure.number, member.weighed.number, trends[lane]);
      offsets_.add_slope_weight(member.weighed.number, members_[members[lane]].weighed.number,
                                slope_weights[lane]);
    }
  }
}

void SegmentSums::add_noise_of(std::span<const Measure> measures) {
  for (std::size_t m = 0; m < members_.size(); ++m) {
    series_[m].assign(std::ssize(members_[m].samples), 0);
    for (int lane = 0; lane < std::ssize(measures); ++lane) {
      const std::vector<float>& weights = measures[lane].weights[m];
      for (int64_t i = 0; i < std::ssize(weights); ++i) series_[m](i, lane) = weights[i];
    }
  }
  apply_noise(true);
  for (const Measure& other : measures_) {
    PerLane covariances{};
    for (std::size_t m = 0; m < members_.size(); ++m) {
      if (other.weights[m].empty()) continue;
      std::ranges::transform(covariances, weighted_lane_sums(other.weights[m], series_[m]),
                             covariances.begin(), std::plus());
    }
    for (std::size_t lane = 0; lane < measures.size(); ++lane)
      offsets_.add_measures_covariance(other.number, measures[lane].number, covariances[lane]);
  }
  products_.assign(std::ssize(lane_of_row_), 0);
  add_weighted_series();
  for_own_products(measures.size(), [&](int32_t unknown, int lane, float covariance) {
    offsets_.add_covariance(unknown, measures[lane].number, covariance);
  });
}

}  // namespace ringscan
