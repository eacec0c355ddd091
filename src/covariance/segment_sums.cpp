#include "covariance/segment_sums.hpp"

#include "core/dispatch.hpp"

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

}  // namespace

SegmentSums::SegmentSums(const MapMakerOptions& options, int32_t pixels, Triangle& matrix, Triangle& middle,
                         OffsetSeries& offsets)
    : pixels_(pixels),
      stokes_(static_cast<int32_t>(matrix.size() / pixels)),
      matrix_(matrix),
      middle_(middle),
      offsets_(offsets),
      kinds_(options),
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
  double weight = 0;
  for (WeighedSample& sample : member.samples) {
    for (PixelTerm& term : sample.terms) term.pixel = term.pixel < 0 ? -1 : places_[term.pixel];
    member.sigmas.push_back(sample.sigma);
    weight += member.shares.emplace_back(sample.sigma > 0 ? 1 / (sample.sigma * sample.sigma) : 0);
  }
  for (float& share : member.shares) share = weight > 0 ? static_cast<float>(share / weight) : 0;
  const double in_fit = kinds_.prior ? member.fit.mean_weight() : 0;
  const double variance = in_fit > 0 ? 1 / in_fit : weight > 0 ? 1 / weight : 0;
  offsets_.set(weighed.number, {weighed.segment, static_cast<double>(weighed.samples.size()), weighed.sigma,
                                common_sigma_, variance, in_fit, member.fit.offsets()});
}

void SegmentSums::add(std::span<const WeighedSegment> group) {
  double sum = 0, detectors = 0;
  for (const WeighedSegment& each : group) {
    sum += each.segment.stream == 0 ? each.sigma : 0;
    detectors += each.segment.stream == 0 ? 1 : 0;
  }
  common_sigma_ = group.front().segment.common.is_white() || detectors == 0 ? 0 : sum / detectors;
  members_.clear();
  number_pixels(group);
  for (const WeighedSegment& each : group) enter(each);
  series_.resize(std::max(series_.size(), members_.size()));

  std::vector<int32_t> rows;
  columns_.assign(touched_.size() * stokes_, -1);
  for (int32_t row = 0; row < std::ssize(columns_); ++row) {
    if (matrix_.owns(unknown_of(row))) rows.push_back(row);
  }
  for (std::size_t first = 0; first < rows.size(); first += kBundle)
    add_rows_of(std::span(rows).subspan(first, std::min<std::size_t>(kBundle, rows.size() - first)));
}

void SegmentSums::weigh_rows(Member& member, std::span<const int32_t> rows, Array<Bundle>& series) {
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
  work_ = series;
  const Bundle responses = member.fit.fit(work_);
  bin_rows(-1, member.samples, work_, stokes_, products_.data());
  add_rows(-1, member.fit.weights(), work_, series);
  Bundle unfitted{};
  if (!member.fit.is_whole()) {
    unfitted = sum_of_rows(series);
    std::ranges::fill(work_, unfitted);
    add_rows(-1, member.shares, work_, series);
  }
  for (std::size_t c = 0; c < rows.size(); ++c)
    offsets_.add(member.weighed.number, unknown_of(rows[c]), responses[c], unfitted[c]);
}

void SegmentSums::add_weighed_noise(Member& member, Array<Bundle>& series) {
  const Segment& segment = member.weighed.segment;
  scale_rows(member.sigmas, series, series);
  if (!segment.noise.is_white()) {
    work_ = series;
    noise_.apply(segment.noise, segment, work_);
    add_columns(all_equal(1), work_, series);
  }
  scale_rows(member.sigmas, series, series);
  if (common_sigma_ > 0 && segment.stream == 0)
    add_columns(all_equal(static_cast<float>(common_sigma_ * common_sigma_)), common_, series);
  if (!member.fit.is_whole()) {
    scale_rows(member.shares, series, work_);
    std::ranges::fill(work_, sum_of_rows(work_));
    add_columns(all_equal(-1), work_, series);
  }
  scale_rows(member.fit.weights(), series, work_);
  member.fit.fit(work_);
  add_columns(all_equal(-1), work_, series);
  bin_rows(1, member.samples, series, stokes_, products_.data());
}

void SegmentSums::add_rows_of(std::span<const int32_t> rows) {
  for (std::size_t c = 0; c < rows.size(); ++c) columns_[rows[c]] = static_cast<int8_t>(c);
  products_.assign(columns_.size(), Bundle{});
  common_.assign(common_sigma_ > 0 ? members_.front().samples.size() : 0, Bundle{});
  for (std::size_t m = 0; m < members_.size(); ++m) {
    weigh_rows(members_[m], rows, series_[m]);
    if (members_[m].weighed.segment.stream == 0) add_columns(all_equal(1), series_[m], common_);
  }
  move_products(rows, matrix_);
  const Segment& first = members_.front().weighed.segment;
  if (common_sigma_ > 0) noise_.apply(first.common, first, common_);
  for (std::size_t m = 0; m < members_.size(); ++m) add_weighed_noise(members_[m], series_[m]);
  move_products(rows, middle_);
  for (const int32_t row : rows) columns_[row] = -1;
}

void SegmentSums::move_products(std::span<const int32_t> rows, Triangle& to) {
  for (std::size_t c = 0; c < rows.size(); ++c) {
    const std::span row = to.row(unknown_of(rows[c]));
    for (int32_t s = 0; s < stokes_ && s * pixels_ < std::ssize(row); ++s) {
      const auto count = std::ranges::lower_bound(touched_, std::ssize(row) - s * pixels_) - touched_.begin();
      double* part = &row[s * pixels_];
      for (int64_t p = 0; p < count; ++p) __builtin_prefetch(part + touched_[p], 1);
      for (int64_t p = 0; p < count; ++p) part[touched_[p]] += products_[p * stokes_ + s][c];
    }
  }
  std::ranges::fill(products_, Bundle{});
}

}  // namespace ringscan
