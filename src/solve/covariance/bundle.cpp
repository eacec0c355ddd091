#include "solve/covariance/bundle.hpp"

#include <algorithm>
#include <cstring>

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

constexpr int kPairs = kBundle / 2;

RINGSCAN_DISPATCHED void apply_gains(const float* gains, int64_t period, std::complex<float>* harmonics) {
  const float scale = 1 / static_cast<float>(period);
  for (int64_t k = 0; k <= period / 2; ++k) harmonics[k] *= scale * gains[k];
  for (int64_t k = period / 2 + 1; k < period; ++k) harmonics[k] *= scale * gains[period - k];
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

RINGSCAN_DISPATCHED Bundle sum_of_rows(std::span<const float> factors, ConstBundles x) {
  Bundle sum{};
  for (std::size_t i = 0; i < x.size(); ++i) {
    for (int c = 0; c < kBundle; ++c) sum[c] += factors[i] * x[i][c];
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
BundleFilter::BundleFilter(int64_t period, Tail tail)
    : tail_(tail), stride_((period + 15) / 16 * 16 + 8), series_(kPairs * stride_), harmonics_(period) {
  const auto plan = [length = static_cast<int>(period)](auto& from, auto& to, int sign) {
    return FloatFftPlan(fftwf_plan_dft_1d(length, as_fftw(from.data()), as_fftw(to.data()), sign,
                                          FFTW_ESTIMATE | FFTW_DESTROY_INPUT));
  };
  forward_ = plan(series_, harmonics_, FFTW_FORWARD);
  backward_ = plan(harmonics_, series_, FFTW_BACKWARD);
}

void BundleFilter::apply(std::span<const float> gains, ConstBundles x, Bundles y) {
  const int64_t length = std::ssize(x);
  std::complex<float>* const series = series_.data();
  for (int64_t i = 0, stride = stride_; i < length; ++i) {
    for (int64_t k = 0; k < kPairs; ++k)
      std::memcpy(static_cast<void*>(series + k * stride + i), &x[i][2 * k], sizeof *series);
  }
  for (int64_t k = 0; k < kPairs; ++k) {
    std::complex<float>* own = series + k * stride_;
    if (tail_ == Tail::mirror) {
      std::reverse_copy(own, own + length, own + length);
    } else {
      std::fill(own + length, own + period(), 0);
    }
    fftwf_execute_dft(forward_.get(), as_fftw(own), as_fftw(harmonics_.data()));
    apply_gains(gains.data(), period(), harmonics_.data());
    fftwf_execute_dft(backward_.get(), as_fftw(harmonics_.data()), as_fftw(own));
  }
  for (int64_t i = 0, stride = stride_; i < length; ++i) {
    for (int64_t k = 0; k < kPairs; ++k) std::memcpy(&y[i][2 * k], series + k * stride + i, sizeof *series);
  }
}

}  // namespace ringscan
