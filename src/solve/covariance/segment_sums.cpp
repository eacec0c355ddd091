#include "solve/covariance/segment_sums.hpp"

#include <numeric>
#include <utility>

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

template <int Stokes>
[[gnu::always_inline]] inline void bin_rows(float sign, const WeighedSample* sums, Batch<const float> series,
                                            Batch<float> products) {
  for (int64_t i = 0; i < series.rows; ++i) {
    const std::array responses = sums[i].responses;
    for (const PixelTerm term : sums[i].terms) {
      if (term.pixel < 0) continue;
      for (int s = 0; s < Stokes; ++s)
        add_row(sign * term.weight * responses[s], wide_row(series, i),
                wide_row(products, int64_t{term.pixel} * Stokes + s));
    }
  }
}

// Adds `sign` times P' of the weighted series, which may end before the sums do, to `products`.
RINGSCAN_DISPATCHED void bin_series(float sign, std::span<const WeighedSample> sums,
                                    Batch<const float> series, int stokes, Batch<float> products) {
  stokes == 1 ? bin_rows<1>(sign, sums.data(), series, products)
              : bin_rows<3>(sign, sums.data(), series, products);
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
    : stokes_(static_cast<int32_t>(matrix.size() / pixels)),
      matrix_(matrix),
      middle_(middle),
      shared_(shared),
      offsets_(offsets),
      priors_(std::move(priors)),
      places_(pixels, -1) {}

void SegmentSums::list_pixels(std::span<WeighedSegment> group) {
  const auto for_each_pixel = [&](auto visit) {
    for (WeighedSegment& each : group) {
      for (WeighedSample& sum : each.stretches.sums) {
        for (PixelTerm& term : sum.terms) {
          if (term.pixel >= 0) visit(term.pixel);
        }
      }
    }
  };
  group_pixels_.clear();
  for_each_pixel([&](int32_t pixel) {
    if (std::exchange(places_[pixel], 0) < 0) group_pixels_.push_back(pixel);
  });
  std::ranges::sort(group_pixels_);
  for (int32_t place = 0; place < std::ssize(group_pixels_); ++place) places_[group_pixels_[place]] = place;
  for_each_pixel([&](int32_t& pixel) { pixel = places_[pixel]; });
  for (const int32_t pixel : group_pixels_) places_[pixel] = -1;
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
    Member& member =
        members_.emplace_back(Member{weighed, SegmentFit(weighed, priors_), series_[members_.size()]});
    for (const WeighedSample& sum : member.sums()) member.white_variances.push_back(sum.variance);
    shared_.set_sigmas(weighed.number, weighed.noise_sigma, common_sigma_);
    member.shares_common_fit = priors_.is_optimal() && priors_.ties_offsets() && common_sigma_ > 0 &&
                               weighed.segment.stream == 0 && member.fit.offset_count() > 0;
    if (!member.shares_common_fit) continue;
    sharers.push_back(&member.fit);
    last_sharer = &weighed;
  }
  if (last_sharer == nullptr) return;
  common_fit_.emplace(std::move(sharers), priors_.harmonics_of(*last_sharer, &Segment::common),
                      assumed_common_sigma_, priors_.filter());
}

void SegmentSums::add(std::span<WeighedSegment> group) {
  list_pixels(group);
  enter_members(group);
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
  member.series.assign(std::ssize(member.sums()), 0);
  const int32_t lowest = rows.front() / stokes_, highest = rows.back() / stokes_;
  for (int64_t i = 0; i < member.series.rows; ++i) {
    const WeighedSample& sample = member.sums()[i];
    for (const PixelTerm& term : sample.terms) {
      if (term.pixel < lowest || term.pixel > highest) continue;
      const std::array response = sample.responses;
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
      bin_series(-1, member.sums(), fitted, stokes_, products_);
      add_weighted_rows(-1, member.fit.weights(), fitted, member.means());
    };
    if (member.shares_common_fit) subtract(fitted_common_);
    work_.assign(member.means());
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
    const PerLane sums =
        k == 0 ? lane_sums(member.means()) : weighted_lane_sums(member.weighed.shapes[k], member.series);
    for (int lane = 0; lane < kMostLanes; ++lane) trends[lane][k] = sums[lane];
  }
  return trends;
}

void SegmentSums::apply_noise(bool have_means) {
  const auto sees_common = [this](const Member& member) {
    return common_sigma_ > 0 && member.weighed.segment.stream == 0;
  };
  const auto variance = [](double sigma) { return static_cast<float>(sigma * sigma); };
  if (common_sigma_ > 0) {
    common_noise_.assign(members_.front().weighed.stretches.sample_count(), 0);
    for (const Member& member : members_) {
      if (sees_common(member))
        add_to_series(member.weighed.stretches.of_samples, member.series, common_noise_);
    }
    subtract_lane_means(common_noise_);
    priors_.filter().apply(members_.front().weighed.common_gains, common_noise_, common_noise_);
    subtract_lane_means(common_noise_);
  }
  for (const Member& member : members_) {
    const Stretches& stretches = member.weighed.stretches;
    const bool is_white = member.weighed.segment.noise.is_white();
    if (!is_white)
      multiply_by_noise(stretches, member.weighed.noise, have_means || !member.fit.is_whole(), member.series,
                        work_, priors_.filter(), grid_);
    weigh_rows(member.white_variances, member.series, member.series);
    if (!is_white) add_multiple(variance(member.weighed.noise_sigma), work_, member.series);
    if (sees_common(member))
      add_to_sums(variance(common_sigma_), stretches.of_samples, common_noise_, member.series);
  }
}

void SegmentSums::add_weighted_series() {
  fit_common_mode(false);
  for (Member& member : members_) {
    if (member.shares_common_fit) add_multiple(-1, fitted_common_, member.series);
    work_.resize(member.means().rows);
    weigh_rows(member.fit.weights(), member.means(), work_);
    member.fit.fit(work_);
    add_multiple(-1, work_, member.means());
    bin_series(1, member.sums(), member.series, stokes_, products_);
  }
}

static_assert(BlockLayout().block_rows % 3 == 0, "A block must hold whole pixels.");

// The rows of one block lie side by side in each column, so they are added together.
void SegmentSums::move_products(std::span<const int32_t> rows, DistributedMatrix& to) {
  constexpr int64_t kPixelsAhead = 4;
  const int64_t pixels = std::ssize(group_pixels_);
  for (int first = 0, end = 0; first < std::ssize(rows); first = end) {
    const Slab block = to.block_of(unknown_of(rows[first]));
    std::array<int64_t, kMostLanes> places{};
    for (; end < std::ssize(rows) && block.contains(unknown_of(rows[end])); ++end)
      places[end] = unknown_of(rows[end]) - block.begin;
    const Batch<double> columns = to.open(block);
    const auto column_of = [&](int64_t p, int64_t s) {
      return &columns(int64_t{group_pixels_[p]} * stokes_ + s - block.begin, 0);
    };
    for (int64_t p = std::ranges::lower_bound(group_pixels_, block.begin / stokes_) - group_pixels_.begin();
         p < pixels; ++p) {
      for (int64_t s = 0; s < stokes_; ++s) {
        const double* later = column_of(std::min(p + kPixelsAhead, pixels - 1), s);
        for (const int lane : {first, (first + end) / 2, end - 1})
          __builtin_prefetch(later + places[lane], 1);
        double* column = column_of(p, s);
        const float* products = &products_(p * stokes_ + s, 0);
        for (int lane = first; lane < end; ++lane) column[places[lane]] += products[lane];
      }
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
  const Stretches& stretches = weighed.stretches;
  float least = INFINITY, most = 0;
  for (int64_t s = 0; s < stretches.count(); ++s) {
    const float share = shares[s] / static_cast<float>(stretches.samples_in(s));
    least = std::min(least, share);
    most = std::max(most, share);
  }
  if (stretches.are_even && least >= kNearlyEven * most) {
    double variance = 0;
    for (std::size_t i = 0; i < shares.size(); ++i)
      variance += std::pow(shares[i], 2) * member.white_variances[i];
    offsets_.add_measures_covariance(weighed.number, weighed.number, variance);
  } else {
    for (int k = 1; k < shared_.terms(); ++k)
      trend[k] = std::inner_product(shares.begin(), shares.end(), weighed.shapes[k].begin(), 0.0);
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
    member.series.assign(std::ssize(member.sums()), 0);
    const auto lane = static_cast<int>(std::ranges::find(members, m) - members.begin());
    for (int64_t i = 0; i < member.means().rows && lane < std::ssize(members); ++i)
      member.series(i, lane) = times[m][i];
    bin_series(1, member.sums(), member.means(), stokes_, products_);
    weigh_rows(member.fit.weights(), member.means(), member.means());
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
      for (int64_t i = 0; i < member.means().rows; ++i) weights.push_back(member.series(i, lane));
      offsets_.add_measure_trend(measure.number, member.weighed.number, trends[lane]);
      offsets_.add_slope_weight(member.weighed.number, members_[members[lane]].weighed.number,
                                slope_weights[lane]);
    }
  }
}

void SegmentSums::add_noise_of(std::span<const Measure> measures) {
  for (std::size_t m = 0; m < members_.size(); ++m) {
    series_[m].assign(std::ssize(members_[m].sums()), 0);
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
