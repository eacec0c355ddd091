#include "covariance/bundle.hpp"

#include <algorithm>

#include "core/dispatch.hpp"

namespace ringscan {
namespace {

RINGSCAN_DISPATCHED void apply_gains(const float* gains, int64_t period, Bundle* harmonics) {
  for (int64_t k = 0; k < period; ++k) {
    const float gain = gains[std::min(k, period - k)] / static_cast<float>(period);
    for (float& value : harmonics[k]) value *= gain;
  }
}

}  // namespace

RINGSCAN_DISPATCHED void scale_rows(std::span<const float> factors, ConstBundles x, Bundles y) {
  for (std::size_t i = 0; i < y.size(); ++i) {
    Bundle row = x[i];
    for (float& value : row) value *= factors[i];
    y[i] = row;
  }
}

RINGSCAN_DISPATCHED void add_rows(float sign, std::span<const float> factors, ConstBundles x, Bundles y) {
  for (std::size_t i = 0; i < y.size(); ++i) {
    Bundle row = y[i];
    for (int c = 0; c < kBundle; ++c) row[c] += sign * factors[i] * x[i][c];
    y[i] = row;
  }
}

RINGSCAN_DISPATCHED void add_columns(const Bundle& factors, ConstBundles x, Bundles y) {
  for (std::size_t i = 0; i < y.size(); ++i) {
    Bundle row = y[i];
    for (int c = 0; c < kBundle; ++c) row[c] += factors[c] * x[i][c];
    y[i] = row;
  }
}

RINGSCAN_DISPATCHED Bundle sum_of_rows(ConstBundles x) {
  Bundle sum{};
  for (const Bundle& row : x) {
    for (int c = 0; c < kBundle; ++c) sum[c] += row[c];
  }
  return sum;
}

RINGSCAN_DISPATCHED Bundle sum_of_products(ConstBundles x, ConstBundles y) {
  Bundle sum{};
  for (std::size_t i = 0; i < x.size(); ++i) {
    for (int c = 0; c < kBundle; ++c) sum[c] += x[i][c] * y[i][c];
  }
  return sum;
}

// Real gains treat the real and the imaginary part alike, so two columns make one complex series.
BundleFilter::BundleFilter(int64_t period, Tail tail) : tail_(tail), work_(period), harmonics_(period) {
  const auto plan = [length = static_cast<int>(period)](Array<Bundle>& from, Array<Bundle>& to, int sign) {
    constexpr int kSeries = kBundle / 2;
    return FloatFftPlan(fftwf_plan_many_dft(1, &length, kSeries, as_fftw(from.front().data()), nullptr,
                                            kSeries, 1, as_fftw(to.front().data()), nullptr, kSeries, 1, sign,
                                            FFTW_ESTIMATE | FFTW_DESTROY_INPUT));
  };
  forward_ = plan(work_, harmonics_, FFTW_FORWARD);
  backward_ = plan(harmonics_, work_, FFTW_BACKWARD);
}

void BundleFilter::apply(std::span<const float> gains, ConstBundles x, Bundles y) {
  const auto end = std::ranges::copy(x, work_.begin()).out;
  if (tail_ == Tail::mirror) {
    std::ranges::reverse_copy(x, end);
  } else {
    std::fill(end, work_.end(), Bundle{});
  }
  fftwf_execute(forward_.get());
  apply_gains(gains.data(), period(), harmonics_.data());
  fftwf_execute(backward_.get());
  std::copy_n(work_.begin(), y.size(), y.begin());
}

}  // namespace ringscan
