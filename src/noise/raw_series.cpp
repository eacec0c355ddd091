#include "noise/raw_series.hpp"

#include <algorithm>
#include <cstring>

#include "core/units.hpp"
#include "noise/periodic_draw.hpp"

namespace ringscan {
namespace {

constexpr int64_t kColumnsAtOnce = 16;

}  // namespace

RawSeries::RawSeries(const NoiseSpectrum& spectrum, const NoiseSampling& sampling)
    : sampling_(sampling),
      spins_(sampling.spins * sampling.series_rings),
      amplitudes_(sampling.raw_samples()),
      twiddles_(2 * sampling.raw_samples()),
      halfway_(2 * (sampling.raw_samples() + kColumnsAtOnce), 0),
      in_(2 * std::max<int64_t>(sampling.samples_per_ring, kColumnsAtOnce * spins_)),
      out_(in_.size()),
      row_fft_(sampling.samples_per_ring) {
  const int64_t n = sampling.samples_per_ring;
  const int64_t length = sampling.raw_samples();
  for (int64_t row = 0; row < spins_; ++row) {
    const std::complex<double> turn = std::polar(1.0, 2 * kPi * row / length);
    std::complex<double> twiddle = 1;
    for (int64_t column = 0, i = row * n; column < n; ++column, ++i, twiddle *= turn) {
      const int64_t harmonic = std::min(column * spins_ + row, length - column * spins_ - row);
      amplitudes_[i] = static_cast<float>(
          std::sqrt(spectrum.correlated_power(harmonic * sampling.spin_hz() / spins_) / length));
      twiddles_[2 * i] = static_cast<float>(twiddle.real());
      twiddles_[2 * i + 1] = static_cast<float>(twiddle.imag());
    }
  }

  const fftwf_iodim64 column{spins_, kColumnsAtOnce, kColumnsAtOnce}, columns{kColumnsAtOnce, 1, 1};
  columns_plan_.reset(fftwf_plan_guru64_dft(1, &column, 1, &columns, as_fftw(in_.data()),
                                            as_fftw(out_.data()), FFTW_BACKWARD,
                                            FFTW_ESTIMATE | FFTW_DESTROY_INPUT));
}

void RawSeries::transform_along_spins(const RandomStream& stream) {
  const int64_t n = sampling_.samples_per_ring;
  for (int64_t first = 0; first < spins_ * n; first += n) {
    draw_harmonics(stream, first, std::span(amplitudes_).subspan(first, n), in_.data());
    row_fft_.transform(in_.data(), out_.data());
    multiply_complex(out_.data(), &twiddles_[2 * first], &halfway_[2 * first], n);
  }
}

void RawSeries::transform_across_spins_and_average() {
  const int64_t n = sampling_.samples_per_ring;
  constexpr int64_t kWidth = 2 * kColumnsAtOnce;
  sums_.assign(sampling_.series_rings * 4 * n, 0);
  for (int64_t first = 0; first < 2 * n; first += kWidth) {
    // The last block runs on into the next row; those columns are transformed and not used.
    for (int64_t row = 0; row < spins_; ++row) {
      const float* ahead = &halfway_[2 * n * std::min(row + 8, spins_ - 1) + first];
      __builtin_prefetch(ahead);
      __builtin_prefetch(ahead + kWidth / 2);
      std::memcpy(&in_[row * kWidth], &halfway_[2 * n * row + first], kWidth * sizeof(float));
    }
    fftwf_execute(columns_plan_.get());
    const int64_t used = std::min(kWidth, 2 * n - first);
    for (int64_t spin = 0; spin < spins_; ++spin) {
      float* sums = &sums_[2 * spin / sampling_.spins * 2 * n + first];
      for (int64_t i = 0; i < used; ++i) sums[i] += out_[spin * kWidth + i];
    }
  }
}

void RawSeries::fill(const RandomStream& stream, int64_t ring, const RingNoise& noise) {
  const int64_t series = ring / sampling_.series_rings;
  const RandomStream wanted = stream.with(Draw::raw_series, series / 2);
  if (drawn_ != wanted) {
    transform_along_spins(wanted);
    transform_across_spins_and_average();
    drawn_ = wanted;
  }
  const int64_t n = sampling_.samples_per_ring;
  const float* first_half = &sums_[ring % sampling_.series_rings * 4 * n + series % 2];
  const float* second_half = first_half + 2 * n;
  const auto factor = static_cast<float>(1 / std::sqrt(sampling_.spins));
  for (int64_t i = 0; i < n; ++i) noise.mean[i] = factor * (first_half[2 * i] + second_half[2 * i]);
  for (int64_t i = 0; i < std::ssize(noise.half_difference); ++i) {
    noise.half_difference[i] = factor * (first_half[2 * i] - second_half[2 * i]);
  }
}

}  // namespace ringscan
