#include "solve/covariance/segment_sums.hpp"

#include <numeric>

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

RINGSCAN_DISPATCHED void bin_rows(float sign, std::span<const WeighedSample> samples, ConstBundles series,
                                  int stokes, Bundle* __restrict sums) {
  for (std::size_t i = 0; i < samples.size(); ++i) {
    const WeighedSample& sample = samples[i];
    const Bundle row = series[i];
    for (const PixelTerm& term : sample.terms) {
      if (term.pixel < 0) continue;
      Bundle* sum = sums + int64_t{term.pixel} * stokes;
      const float weight = sign * term.weight;
      for (int c = 0; c < kBundle; ++c) sum[0][c] += weight * row[c];
      if (stokes == 1) continue;
      for (int c = 0; c < kBundle; ++c) sum[1][c] += weight * sample.q * row[c];
      for (int c = 0; c < kBundle; ++c) sum[2][c] += weight * sample.u * row[c];
    }
  }
}

template <class Item, class Work>
void in_bundles(std::span<const Item> items, Work work) {
  for (std::size_t first = 0; first < items.size(); first += kBundle)
    work(items.subspan(first, std::min<std::size_t>(kBundle, items.size() - first)));
}

void subtract_mean(Bundles series) {
  const Bundle sum = sum_of_rows(series);
  const float share = 1 / static_cast<float>(series.size());
  for (Bundle& row : series) {
    for (int c = 0; c < kBundle; ++c) row[c] -= share * sum[c];
  }
}

}  // namespace

SegmentSums::SegmentSums(SegmentFit::Kinds kinds, int32_t pixels, DistributedMatrix& matrix,
                         DistributedMatrix& middle, SharedNoise& shared, OffsetSeries& offsets)
    : pixels_(pixels),
      stokes_(static_cast<int32_t>(matrix.size() / pixels)),
      matrix_(matrix),
      middle_(middle),
      shared_(shared),
      offsets_(offsets),
      kinds_(std::move(kinds)),
      places_(pixels, -1) {}

void SegmentSums::number_pixels(std::span<const WeighedSegment> group) {
  std::ranges::fill(places_, -1);
  for (const WeighedSegment& each : group) {
    for (const WeighedSample& sample : each.samples) {
      for (const PixelTerm& term : sample.terms) {
        if (term.pixel >= 0) places_[term.pixel] = 0;
      }
    }
  }
  touched_.clear();
  for (int32_t pixel = 0; pixel < pixels_; ++pixel) {
    if (places_[pixel] < 0) continue;
    places_[pixel] = static_cast<int32_t>(touched_.size());
    touched_.push_back(pixel);
  }
}

void SegmentSums::enter(const WeighedSegment& weighed) {
  Member& member = members_.emplace_back(
      Member{weighed, SegmentFit(weighed, kinds_), {weighed.samples.begin(), weighed.samples.end()}});
  for (WeighedSample& sample : member.samples) {
    for (PixelTerm& term : sample.terms) term.pixel = term.pixel < 0 ? -1 : places_[term.pixel];
    member.variances.push_back(sample.sigma * sample.sigma);
  }
  member.shares_fit = kinds_.optimal && kinds_.prior && common_sigma_ > 0 && weighed.segment.stream == 0 &&
                      member.fit.offsets() > 0;
  shared_.set_sigmas(weighed.number, weighed.noise_sigma, common_sigma_);
}

void SegmentSums::add(std::span<const WeighedSegment> group) {
  const auto mean_of = [&](double WeighedSegment::*sigma) {
    double sum = 0, detectors = 0;
    for (const WeighedSegment& each : group) {
      sum += each.segment.stream == 0 ? each.*sigma : 0;
      detectors += each.segment.stream == 0 ? 1 : 0;
    }
    return group.front().segment.common.is_white() || detectors == 0 ? 0 : sum / detectors;
  };
  common_sigma_ = mean_of(&WeighedSegment::noise_sigma);
  assumed_common_sigma_ = mean_of(&WeighedSegment::sigma);
  members_.clear();
  measures_.clear();
  number_pixels(group);
  noise_.tidy();
  const std::size_t length = group.front().samples.size();
  for (int k = 1; k < shared_.terms() && shapes_[k].size() != length; ++k) {
    shapes_[k].resize(length);
    for (std::size_t i = 0; i < length; ++i)
      shapes_[k][i] = static_cast<float>(
          trend_shapes(static_cast<double>(2 * i + 1) / static_cast<double>(length) - 1)[k]);
  }
  for (const WeighedSegment& each : group) enter(each);
  for (std::size_t m = 0; m < members_.size(); ++m) measure_offset(m);
  std::vector<SegmentFit*> sharers;
  const WeighedSegment* leader = nullptr;
  for (Member& member : members_) {
    if (!member.shares_fit) continue;
    sharers.push_back(&member.fit);
    leader = &member.weighed;
  }
  common_fit_.reset();
  if (leader != nullptr) common_fit_.emplace(std::move(sharers), *leader, assumed_common_sigma_, kinds_);
  series_.resize(std::max(series_.size(), members_.size()));

  std::vector<int32_t> rows;
  columns_.assign(touched_.size() * stokes_, -1);
  for (int32_t row = 0; row < std::ssize(columns_); ++row) {
    if (matrix_.owns(unknown_of(row))) rows.push_back(row);
  }
  in_bundles<int32_t>(rows, [this](auto some) { add_rows_of(some); });

  std::vector<std::size_t> sloped;
  for (std::size_t m = 0; m < members_.size(); ++m) {
    const int64_t number = members_[m].weighed.number;
    if (kinds_.slopes.predicts(number, &Segment::noise) || kinds_.slopes.predicts(number, &Segment::common))
      sloped.push_back(m);
  }
  in_bundles<std::size_t>(sloped, [this](auto some) { measure_slopes(some); });
  in_bundles<Measure>(measures_, [this](auto some) { add_noise_of(some); });
}

void SegmentSums::weigh_rows(const Member& member, std::span<const int32_t> rows, Array<Bundle>& series) {
  series.assign(member.samples.size(), Bundle{});
  const int32_t lowest = rows.front() / stokes_, highest = rows.back() / stokes_;
  for (std::size_t i = 0; i < series.size(); ++i) {
    const WeighedSample& sample = member.samples[i];
    for (const PixelTerm& term : sample.terms) {
      if (term.pixel < lowest || term.pixel > highest) continue;
      const std::array response{1.0F, sample.q, sample.u};
      const int32_t first = term.pixel * stokes_;
      for (int s = 0; s < stokes_; ++s) {
        const int8_t column = columns_[first + s];
        if (column < 0) continue;
        series[i][column] = term.weight * response[s];
        for (int t = 0; t < stokes_; ++t) products_[first + t][column] += series[i][column] * response[t];
      }
    }
  }
}

void SegmentSums::fit_common_mode(bool weighted) {
  fitted_common_.assign(series_.front().size(), Bundle{});
  for (std::size_t m = 0; m < members_.size(); ++m) {
    if (!members_[m].shares_fit) continue;
    work_ = series_[m];
    if (!weighted) scale_rows(members_[m].fit.weights(), work_, work_);
    members_[m].fit.add_residual(work_, fitted_common_);
  }
  if (common_fit_) common_fit_->fit(fitted_common_);
}

std::vector<Bundle> SegmentSums::subtract_fits() {
  std::vector<Bundle> offsets;
  if (common_fit_) fit_common_mode(true);
  for (std::size_t m = 0; m < members_.size(); ++m) {
    Member& member = members_[m];
    Array<Bundle>& series = series_[m];
    const auto subtract = [&](ConstBundles fitted) {
      bin_rows(-1, member.samples, fitted, stokes_, products_.data());
      add_rows(-1, member.fit.weights(), fitted, series);
    };
    if (member.shares_fit) subtract(fitted_common_);
    work_ = series;
    offsets.push_back(member.fit.fit(work_));
    subtract(work_);
  }
  return offsets;
}

std::array<Trend, kBundle> SegmentSums::trends_of(std::size_t member) const {
  std::array<Trend, kBundle> trends{};
  // Where every sample has an offset, no mean is left but for rounding, which the slowest noise would
  // magnify.
  for (int k = members_[member].fit.is_whole() ? 1 : 0; k < shared_.terms(); ++k) {
    const Bundle sums = k == 0 ? sum_of_rows(series_[member]) : sum_of_rows(shapes_[k], series_[member]);
    for (int c = 0; c < kBundle; ++c) trends[c][k] = sums[c];
  }
  return trends;
}

void SegmentSums::apply_within(const Member& member, NoisePart part, bool has_mean, Bundles series) {
  const WeighedSegment& weighed = member.weighed;
  if (has_mean) subtract_mean(series);
  noise_.apply(weighed.segment.*part, weighed.segment, shared_.period_of(weighed.number, part), series);
  if (has_mean) subtract_mean(series);
}

void SegmentSums::apply_noise(bool have_means) {
  const auto sees_common = [this](const Member& member) {
    return common_sigma_ > 0 && member.weighed.segment.stream == 0;
  };
  common_.assign(common_sigma_ > 0 ? series_.front().size() : 0, Bundle{});
  for (std::size_t m = 0; m < members_.size(); ++m) {
    if (sees_common(members_[m])) add_columns(all_equal(1), series_[m], common_);
  }
  if (common_sigma_ > 0) apply_within(members_.front(), &Segment::common, true, common_);
  for (std::size_t m = 0; m < members_.size(); ++m) {
    const Member& member = members_[m];
    const bool is_white = member.weighed.segment.noise.is_white();
    if (!is_white) {
      work_ = series_[m];
      apply_within(member, &Segment::noise, have_means || !member.fit.is_whole(), work_);
    }
    scale_rows(member.variances, series_[m], series_[m]);
    if (!is_white)
      add_columns(all_equal(static_cast<float>(std::pow(member.weighed.noise_sigma, 2))), work_, series_[m]);
    if (sees_common(member))
      add_columns(all_equal(static_cast<float>(common_sigma_ * common_sigma_)), common_, series_[m]);
  }
}

void SegmentSums::add_weighed_series() {
  if (common_fit_) fit_common_mode(false);
  for (std::size_t m = 0; m < members_.size(); ++m) {
    Member& member = members_[m];
    Array<Bundle>& series = series_[m];
    if (member.shares_fit) add_columns(all_equal(-1), fitted_common_, series);
    scale_rows(member.fit.weights(), series, work_);
    member.fit.fit(work_);
    add_columns(all_equal(-1), work_, series);
    bin_rows(1, member.samples, series, stokes_, products_.data());
  }
}

void SegmentSums::add_rows_of(std::span<const int32_t> rows) {
  for (std::size_t c = 0; c < rows.size(); ++c) columns_[rows[c]] = static_cast<int8_t>(c);
  products_.assign(columns_.size(), Bundle{});
  for (std::size_t m = 0; m < members_.size(); ++m) weigh_rows(members_[m], rows, series_[m]);
  const std::vector<Bundle> responses = subtract_fits();
  for (std::size_t m = 0; m < members_.size(); ++m) {
    const std::array<Trend, kBundle> trends = trends_of(m);
    for (std::size_t c = 0; c < rows.size(); ++c) {
      offsets_.add_response(unknown_of(rows[c]), members_[m].weighed.number, responses[m][c]);
      offsets_.add_trend(unknown_of(rows[c]), members_[m].weighed.number, trends[c]);
    }
  }
  move_products(rows, matrix_);
  apply_noise(false);
  add_weighed_series();
  move_products(rows, middle_);
  for (const int32_t row : rows) columns_[row] = -1;
}

void SegmentSums::measure_offset(std::size_t m) {
  Member& member = members_[m];
  const WeighedSegment& weighed = member.weighed;
  auto [shares, weight] = member.fit.mean();
  const SharedNoise::Member& extent = shared_.members()[weighed.number];
  MeanSpectrum spectrum = kinds_.prior_of(weighed, &Segment::noise).spectrum;
  spectrum.step_s = extent.duration_s();
  offsets_.set_offset(weighed.number,
                      {weighed.segment, weight, spectrum, extent.length / (weighed.sigma * weighed.sigma),
                       member.shares_fit ? extent.length / std::pow(assumed_common_sigma_, 2) : 0},
                      member.fit.offsets());
  Trend trend{weight > 0 ? 1.0 : 0.0};
  // The baselines of a ring may differ by a sample, which is not worth a measure's cost.
  constexpr float kNearlyEven = 0.97F;
  if (const auto [least, most] = std::ranges::minmax(shares); least >= kNearlyEven * most) {
    double variance = 0;
    for (std::size_t i = 0; i < shares.size(); ++i) variance += std::pow(shares[i], 2) * member.variances[i];
    offsets_.add_measures_covariance(weighed.number, weighed.number, variance);
  } else {
    for (int k = 1; k < shared_.terms(); ++k)
      trend[k] = std::inner_product(shares.begin(), shares.end(), shapes_[k].begin(), 0.0);
    measures_.push_back({weighed.number, std::vector<std::vector<float>>(members_.size())});
    measures_.back().weights[m] = std::move(shares);
  }
  offsets_.add_measure_trend(weighed.number, weighed.number, trend);
}

template <class Add>
void SegmentSums::for_own_products(std::size_t columns, Add add) const {
  for (int32_t row = 0; row < std::ssize(columns_); ++row) {
    for (std::size_t c = 0; c < columns && matrix_.owns(unknown_of(row)); ++c)
      add(unknown_of(row), c, products_[row][c]);
  }
}

// A slope is measured by the weights W t, with t the time in one member.
void SegmentSums::measure_slopes(std::span<const std::size_t> members) {
  std::vector<std::vector<float>> times;
  products_.assign(columns_.size(), Bundle{});
  for (std::size_t m = 0; m < members_.size(); ++m) {
    const Member& member = members_[m];
    times.push_back(member.fit.times(member.weighed.segment.sample_time_s));
    series_[m].assign(member.samples.size(), Bundle{});
    if (const auto c = std::ranges::find(members, m) - members.begin(); c < std::ssize(members)) {
      for (std::size_t i = 0; i < series_[m].size(); ++i) series_[m][i][c] = times[m][i];
    }
    bin_rows(1, member.samples, series_[m], stokes_, products_.data());
    scale_rows(member.fit.weights(), series_[m], series_[m]);
  }
  subtract_fits();
  const std::size_t first = measures_.size();
  for (const std::size_t m : members)
    measures_.push_back({offsets_.slope_measure(members_[m].weighed.number), {}});
  for_own_products(members.size(), [&](int32_t unknown, std::size_t c, float response) {
    offsets_.add_response(unknown, measures_[first + c].number, response);
  });
  for (std::size_t m = 0; m < members_.size(); ++m) {
    const std::array<Trend, kBundle> trends = trends_of(m);
    const Bundle slope_weights = sum_of_rows(times[m], series_[m]);
    for (std::size_t c = 0; c < members.size(); ++c) {
      Measure& measure = measures_[first + c];
      std::vector<float>& weights = measure.weights.emplace_back();
      if (!common_fit_ && m != members[c]) continue;
      for (const Bundle& row : series_[m]) weights.push_back(row[c]);
      offsets_.add_measure_trend(measure.number, members_[m].weighed.number, trends[c]);
      offsets_.add_slope_weight(members_[m].weighed.number, members_[members[c]].weighed.number,
                                slope_weights[c]);
    }
  }
}

void SegmentSums::add_noise_of(std::span<const Measure> measures) {
  for (std::size_t m = 0; m < members_.size(); ++m) {
    series_[m].assign(members_[m].samples.size(), Bundle{});
    for (std::size_t c = 0; c < measures.size(); ++c) {
      for (std::size_t i = 0; i < measures[c].weights[m].size(); ++i)
        series_[m][i][c] = measures[c].weights[m][i];
    }
  }
  apply_noise(true);
  for (const Measure& other : measures_) {
    Bundle covariances{};
    for (std::size_t m = 0; m < members_.size(); ++m) {
      if (other.weights[m].empty()) continue;
      const Bundle part = sum_of_rows(other.weights[m], series_[m]);
      std::ranges::transform(covariances, part, covariances.begin(), std::plus());
    }
    for (std::size_t c = 0; c < measures.size(); ++c)
      offsets_.add_measures_covariance(other.number, measures[c].number, covariances[c]);
  }
  products_.assign(columns_.size(), Bundle{});
  add_weighed_series();
  for_own_products(measures.size(), [&](int32_t unknown, std::size_t c, float covariance) {
    offsets_.add_covariance(unknown, measures[c].number, covariance);
  });
}

void SegmentSums::move_products(std::span<const int32_t> rows, DistributedMatrix& to) {
  std::array<DistributedMatrix::Row, kBundle> targets{};
  for (std::size_t c = 0; c < rows.size(); ++c) targets[c] = to.row(unknown_of(rows[c]));
  for (int32_t s = 0; s < stokes_; ++s) {
    for (int64_t p = 0; p < std::ssize(touched_); ++p) {
      const int64_t column = s * pixels_ + touched_[p];
      for (std::size_t c = 0; c < rows.size(); ++c) {
        if (column >= targets[c].columns.begin) targets[c][column] += products_[p * stokes_ + s][c];
      }
    }
  }
  std::ranges::fill(products_, Bundle{});
}

}  // namespace ringscan
