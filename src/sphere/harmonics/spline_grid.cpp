#include "sphere/harmonics/spline_grid.hpp"

#include <algorithm>

#include "base/dispatch.hpp"
#include "base/small_vector.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

// The meridians lie this much further apart than their length, so that they do not share sets of the cache.
constexpr int64_t kMeridianGap = 8;

const float* as_pairs(const std::complex<float>* values) {
  return reinterpret_cast<const float*>(values);
}

// Fills the waves of a whole meridian with the sum of two series, of which the first has the parity `sign`
// and the second the other.
RINGSCAN_DISPATCHED void join_series(const float* first, const float* second, const float* factors,
                                     float sign, int64_t count, float* __restrict rising,
                                     float* __restrict end) {
  for (int64_t k = 0; k < count; ++k) {
    for (int part = 0; part < 2; ++part)
      rising[2 * k + part] = factors[k] * (first[2 * k + part] + second[2 * k + part]);
  }
  for (int64_t k = 1; k < count; ++k) {
    for (int part = 0; part < 2; ++part)
      end[part - 2 * k] = sign * factors[k] * (first[2 * k + part] - second[2 * k + part]);
  }
}

RINGSCAN_DISPATCHED void scale_batches(const float* waves, int64_t batch_stride, const float* factors,
                                       int64_t batches, float* __restrict out) {
  constexpr int64_t kFloats = int64_t{2} * SplineFilter::kOrders;
  for (int64_t b = 0; b < batches; ++b, waves += kFloats * batch_stride, factors += kFloats, out += kFloats) {
#pragma GCC unroll 1
    for (int64_t i = 0; i < kFloats; i += 2) {
      out[i] = waves[i] * factors[i] - waves[i + 1] * factors[i + 1];
      out[i + 1] = waves[i] * factors[i + 1] + waves[i + 1] * factors[i];
    }
  }
}

}  // namespace

SplineGrid::SplineGrid(int lmax, int width, double fineness)
    : lmax(lmax), width(width), circle(static_cast<int>(std::ceil(fineness * (2 * lmax + 2)))) {
  while (circle % (2 * SplineFilter::kOrders) != 0 || !is_fast_fft_length(circle)) ++circle;
}

// The error is that of the two nearest aliases of a wave that runs along a row or a column, which is the
// worst case.
double SplineGrid::error(int l) const {
  const double cycles = static_cast<double>(l) / circle;
  double below = 1, above = 1;
  for (int k = 0; k < width; ++k) {
    below *= cycles / (1 - cycles);
    above *= cycles / (1 + cycles);
  }
  return std::sqrt(below * below + above * above);
}

SplineFilter::SplineFilter(const SplineGrid& grid)
    : grid_(grid),
      along_row_(std::size_t{kOrders} * (grid.lmax / kOrders + 1)),
      row_waves_(grid.circle / 2 + 1),
      meridian_waves_(grid.circle, 0),
      meridians_(kOrders / 2 * (grid.circle + kMeridianGap)) {
  // Each wave is divided by the spline's transform. Along a row it is also moved to the grid's first point,
  // and halved, as parting two meridians doubles them.
  for (int k = 0; k <= grid.lmax; ++k) {
    const double angle = kPi * k / grid.circle, factor = std::pow(sinc(angle), -grid.width);
    along_meridian_.push_back(static_cast<float>(factor));
    along_row_[k] = std::polar(factor / 2, angle * (2 - grid.width));
  }
  make_meridian_.reset(fftwf_plan_dft_1d(grid.circle, as_fftw(meridian_waves_.data()),
                                         as_fftw(meridians_.data()), FFTW_BACKWARD, FFTW_ESTIMATE));
  Array<float> row(grid.circle);
  make_row_.reset(fftwf_plan_dft_c2r_1d(grid.circle, as_fftw(row_waves_.data()), row.data(), FFTW_ESTIMATE));
}

// Neighbouring orders have opposite parities about the pole, so one transform makes both.
void SplineFilter::make_meridians(const std::complex<float>* series, int64_t series_stride, int spin,
                                  std::complex<float>* waves, int64_t waves_stride) {
  const int64_t circle = grid_.circle, stride = circle + kMeridianGap;
  const float sign = spin % 2 == 0 ? 1 : -1;
  auto* joined = reinterpret_cast<float*>(meridian_waves_.data());
  for (int64_t pair = 0; pair < kOrders / 2; ++pair, series += 2 * series_stride) {
    join_series(as_pairs(series), as_pairs(series + series_stride), along_meridian_.data(), sign,
                grid_.lmax + 1, joined, joined + 2 * circle);
    fftwf_execute_dft(make_meridian_.get(), as_fftw(joined), as_fftw(&meridians_[pair * stride]));
  }
  const FourFloats signs{sign, sign, -sign, -sign};
  for (int64_t j = 0; j < grid_.rows(); ++j, waves += waves_stride) {
    const int64_t step = j + 1 - grid_.width / 2;
    const float* here = as_pairs(&meridians_[step < 0 ? step + circle : step]);
    const float* mirrored = as_pairs(&meridians_[step > 0 ? circle - step : -step]);
    for (int64_t pair = 0; pair < kOrders / 2; ++pair, here += 2 * stride, mirrored += 2 * stride) {
      store_four(FourFloats{here[0], here[1], here[0], here[1]} +
                     signs * FourFloats{mirrored[0], mirrored[1], mirrored[0], mirrored[1]},
                 reinterpret_cast<float*>(waves + 2 * pair));
    }
  }
}

void SplineFilter::make_row(const std::complex<float>* waves, int64_t batch_stride, float* row) {
  auto* scaled = reinterpret_cast<float*>(row_waves_.data());
  scale_batches(as_pairs(waves), batch_stride, as_pairs(along_row_.data()), std::ssize(along_row_) / kOrders,
                scaled);
  std::fill(scaled + 2 * along_row_.size(), scaled + 2 * row_waves_.size(), 0.0F);
  fftwf_execute_dft_c2r(make_row_.get(), as_fftw(scaled), row);
  std::copy_n(row, grid_.width, row + grid_.circle);
}

}  // namespace ringscan
