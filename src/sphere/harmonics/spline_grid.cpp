#include "sphere/harmonics/spline_grid.hpp"

#include <algorithm>

#include "base/units.hpp"

namespace ringscan {

SplineGrid::SplineGrid(int lmax, int width) : lmax(lmax), width(width), circle(std::max(32, 4 * lmax + 4)) {
  while (circle % 16 != 0 || !is_fast_fft_length(circle)) ++circle;
}

// The error is that of the two nearest aliases of a wave that runs along a row or a column, which is the
// worst case.
double SplineGrid::error(int l) const {
  const double cycles = static_cast<double>(l) / circle;
  return std::hypot(std::pow(cycles / (1 - cycles), width), std::pow(cycles / (1 + cycles), width));
}

SplineFilter::SplineFilter(const SplineGrid& grid)
    : grid_(grid),
      half_(grid.circle / 2),
      ring_(half_),
      row_(grid.columns()),
      ring_waves_(half_ / 2 + 1),
      row_waves_(half_ + 1),
      coarse_waves_(int64_t{half_} / 2 * (grid.lmax + 1)),
      meridians_(int64_t{kColumns} * half_, 0),
      fine_meridians_(int64_t{kColumns} * grid.circle, 0) {
  // Each wave is divided by the spline's transform, and moved to the grid's first point. The first ring lies
  // one step from the pole.
  for (int k = 0; k <= grid.lmax; ++k) {
    const double angle = kPi * k / grid.circle;
    const double factor = (k == 0 ? 1 : std::pow(angle / std::sin(angle), grid.width)) / half_;
    along_row_.emplace_back(std::polar(factor, angle * (2 - grid.width)));
    along_meridian_.emplace_back(std::polar(factor, -angle * grid.width));
  }
  const auto meridians = [](int length, Array<std::complex<float>>& values, int sign) {
    return FloatFftPlan(fftwf_plan_many_dft(1, &length, kColumns, as_fftw(values.data()), nullptr, 1, length,
                                            as_fftw(values.data()), nullptr, 1, length, sign, FFTW_ESTIMATE));
  };
  analyse_meridians_ = meridians(half_, meridians_, FFTW_FORWARD);
  make_meridians_ = meridians(grid.circle, fine_meridians_, FFTW_BACKWARD);
  analyse_ring_.reset(fftwf_plan_dft_r2c_1d(half_, ring_.data(), as_fftw(ring_waves_.data()), FFTW_ESTIMATE));
  make_row_.reset(fftwf_plan_dft_c2r_1d(grid.circle, as_fftw(row_waves_.data()), row_.data(), FFTW_ESTIMATE));
}

std::vector<LatitudeRing> SplineFilter::rings() const {
  std::vector<LatitudeRing> rings(half_ / 2);
  for (int j = 0; j < half_ / 2; ++j) rings[j] = {(j + 0.5) * 2 * kPi / half_, 0, half_, int64_t{j} * half_};
  return rings;
}

// A meridian goes on beyond the pole, half a turn away and with the field's axes reversed. So it is a circle,
// on which the field is a short Fourier series.
void SplineFilter::find_waves(std::span<const float> coarse, int spin, std::span<std::complex<float>> waves) {
  const int64_t orders = grid_.lmax + 1, circle = grid_.circle, half = half_;
  for (int64_t j = 0; j < half / 2; ++j) {
    std::ranges::copy(coarse.subspan(j * half, half), ring_.begin());
    fftwf_execute(analyse_ring_.get());
    for (int64_t m = 0; m < orders; ++m) coarse_waves_[j * orders + m] = ring_waves_[m] * along_row_[m];
  }
  for (int64_t first = 0; first < orders; first += kColumns) {
    const int64_t count = std::min<int64_t>(kColumns, orders - first);
    for (int64_t j = 0; j < half / 2; ++j) {
      for (int64_t c = 0; c < count; ++c) {
        const std::complex<float> value = coarse_waves_[j * orders + first + c];
        meridians_[c * half + j] = value;
        meridians_[c * half + half - 1 - j] = (first + c + spin) % 2 == 0 ? value : -value;
      }
    }
    fftwf_execute(analyse_meridians_.get());
    std::ranges::fill(fine_meridians_, 0);
    for (int64_t c = 0; c < count; ++c) {
      const std::complex<float>* from = &meridians_[c * half];
      std::complex<float>* to = &fine_meridians_[c * circle];
      for (int64_t k = 0; k < orders; ++k) to[k] = from[k] * along_meridian_[k];
      for (int64_t k = 1; k < orders; ++k) to[circle - k] = from[half - k] * std::conj(along_meridian_[k]);
    }
    fftwf_execute(make_meridians_.get());
    for (int64_t j = 0; j < grid_.rows(); ++j) {
      for (int64_t c = 0; c < count; ++c) waves[j * orders + first + c] = fine_meridians_[c * circle + j];
    }
  }
}

std::span<const float> SplineFilter::row(std::span<const std::complex<float>> waves, int row) {
  const int64_t orders = grid_.lmax + 1;
  std::fill(std::ranges::copy(waves.subspan(row * orders, orders), row_waves_.begin()).out, row_waves_.end(),
            0);
  fftwf_execute(make_row_.get());
  std::copy_n(row_.begin(), grid_.width, row_.begin() + grid_.circle);
  return row_;
}

}  // namespace ringscan
