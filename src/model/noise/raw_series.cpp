#include "model/noise/raw_series.hpp"

#include <algorithm>
#include <array>
#include <cstring>

#include "base/units.hpp"
#include "model/noise/periodic_draw.hpp"

namespace ringscan {
namespace {

constexpr int64_t kColumnsAtOnce = 16;
constexpr int64_t kColumnFloats = 2 * kColumnsAtOnce;

}  // namespace

// The workspace holds all that depends on neither the spectrum nor the detector. Complex values are pairs.
struct RawSeries::Workspace {
  int64_t columns;
  int64_t rows;
  Array<float> twiddles, halfway;  // They have the shape (rows, columns).
  Array<float> in, out;            // They hold one row, or a few columns.
  BackwardFft row_fft;
  FloatFftPlan columns_plan;

  Workspace(int64_t columns, int64_t rows)
      : columns(columns),
        rows(rows),
        twiddles(2 * rows * columns),
        halfway(2 * (rows * columns + kColumnsAtOnce), 0),
        in(2 * std::max(columns, kColumnsAtOnce * rows)),
        out(in.size()),
        row_fft(columns) {
    for (int64_t row = 0; row < rows; ++row) {
      const std::complex<double> turn = std::polar(1.0, 2 * kPi * row / (rows * columns));
      std::complex<double> twiddle = 1;
      for (int64_t i = row * columns; i < (row + 1) * columns; ++i, twiddle *= turn) {
        twiddles[2 * i] = static_cast<float>(twiddle.real());
        twiddles[2 * i + 1] = static_cast<float>(twiddle.imag());
      }
    }
    const fftwf_iodim64 along{rows, kColumnsAtOnce, kColumnsAtOnce}, across{kColumnsAtOnce, 1, 1};
    columns_plan.reset(fftwf_plan_guru64_dft(1, &along, 1, &across, as_fftw(in.data()), as_fftw(out.data()),
                                             FFTW_BACKWARD, FFTW_ESTIMATE | FFTW_DESTROY_INPUT));
  }
};

// A thread's detectors take turns in one workspace, and leave nothing in it between calls. It is freed with
// the last of them.
std::shared_ptr<RawSeries::Workspace> RawSeries::workspace_for(const NoiseSampling& sampling) {
  thread_local std::weak_ptr<Workspace> latest;
  const int64_t rows = sampling.spins * sampling.series_rings;
  std::shared_ptr<Workspace> work = latest.lock();
  if (!work || work->columns != sampling.samples_per_ring || work->rows != rows)
    latest = work = std::make_shared<Workspace>(sampling.samples_per_ring, rows);
  return work;
}

RawSeries::RawSeries(const NoiseSpectrum& spectrum, const NoiseSampling& sampling, Slab rings, bool halves)
    : sampling_(sampling),
      rings_(rings),
      spins_(sampling.spins * sampling.series_rings),
      row_(sampling.samples_per_ring * (halves ? 2 : 1)),
      amplitudes_((spins_ / 2 + 1) * sampling.samples_per_ring),
      work_(workspace_for(sampling)),
      averages_(std::min(rings.size(), 2 * sampling.series_rings) * row_) {
  const int64_t n = sampling.samples_per_ring;
  const int64_t length = sampling.raw_samples();
  for (int64_t row = 0; row <= spins_ / 2; ++row) {
    for (int64_t column = 0; column < n; ++column) {
      const int64_t harmonic = std::min(column * spins_ + row, length - column * spins_ - row);
      amplitudes_[row * n + column] = static_cast<float>(
          std::sqrt(spectrum.correlated_power(harmonic * sampling.spin_hz() / spins_) / length));
    }
  }
}

void RawSeries::transform_along_spins(const RandomStream& stream) {
  const int64_t n = sampling_.samples_per_ring;
  Workspace& work = *work_;
  Array<float> mirrored(n);
  for (int64_t row = 0; row < spins_; ++row) {
    std::span<const float> amplitudes = std::span(amplitudes_).subspan(std::min(row, spins_ - row) * n, n);
    if (row > spins_ / 2) {
      std::ranges::reverse_copy(amplitudes, mirrored.begin());
      amplitudes = mirrored;
    }
    draw_harmonics(stream, row * n, amplitudes, work.in.data());
    work.row_fft.transform(work.in.data(), work.out.data());
    multiply_complex(work.out.data(), &work.twiddles[2 * row * n], &work.halfway[2 * row * n], n);
  }
}

void RawSeries::transform_across_spins() {
  const int64_t n = sampling_.samples_per_ring;
  Workspace& work = *work_;
  for (int64_t first = 0; first < n; first += kColumnsAtOnce) {
    // The last block runs on into the next row; those columns are transformed and not used.
    for (int64_t row = 0; row < spins_; ++row) {
      const float* ahead = &work.halfway[2 * (n * std::min(row + 8, spins_ - 1) + first)];
      __builtin_prefetch(ahead);
      __builtin_prefetch(ahead + kColumnsAtOnce);
      std::memcpy(&work.in[row * kColumnFloats], &work.halfway[2 * (n * row + first)],
                  kColumnFloats * sizeof(float));
    }
    fftwf_execute(work.columns_plan.get());
    for (int64_t ring = held_.begin; ring < std::min(held_.end, held_.begin + sampling_.series_rings); ++ring)
      average_columns(ring, first);
  }
}

// Averages the spins of a ring, and of its twin in the second series if that is held too.
void RawSeries::average_columns(int64_t ring, int64_t first_column) {
  const int64_t n = sampling_.samples_per_ring;
  const float* values = &work_->out[ring % sampling_.series_rings * sampling_.spins * kColumnFloats];
  std::array<float, kColumnFloats> early{}, late{};
  for (int spin = 0; spin < sampling_.spins; ++spin, values += kColumnFloats) {
    float* sums = 2 * spin < sampling_.spins ? early.data() : late.data();
    for (int64_t i = 0; i < kColumnFloats; ++i) sums[i] += values[i];
  }
  const auto factor = static_cast<float>(1 / std::sqrt(sampling_.spins));
  for (; ring < held_.end; ring += sampling_.series_rings) {
    float* row = &averages_[(ring - held_.begin) * row_ + first_column];
    const int64_t series = ring / sampling_.series_rings % 2;
    for (int64_t i = 0; i < std::min(kColumnsAtOnce, n - first_column); ++i) {
      row[i] = factor * (early[2 * i + series] + late[2 * i + series]);
      if (row_ > n) row[n + i] = factor * (early[2 * i + series] - late[2 * i + series]);
    }
  }
}

void RawSeries::fill(const RandomStream& stream, int64_t ring, const RingNoise& noise) {
  const int64_t pair_rings = 2 * sampling_.series_rings;
  const int64_t pair = ring / pair_rings;
  const RandomStream wanted = stream.with(Draw::raw_series, pair);
  if (drawn_ != wanted) {
    held_ = overlap(rings_, {pair * pair_rings, (pair + 1) * pair_rings});
    transform_along_spins(wanted);
    transform_across_spins();
    drawn_ = wanted;
  }
  const float* row = &averages_[(ring - held_.begin) * row_];
  std::copy_n(row, noise.mean.size(), noise.mean.begin());
  std::copy_n(row + noise.mean.size(), noise.half_difference.size(), noise.half_difference.begin());
}

double RawSeries::own_bytes(const NoiseSampling& sampling, int64_t rings, bool halves) {
  return 2.0 * static_cast<double>(sampling.raw_samples()) +
         4.0 * std::min(rings, 2 * sampling.series_rings) * sampling.samples_per_ring * (halves ? 2 : 1);
}

double RawSeries::shared_bytes(const NoiseSampling& sampling) {
  return 16.0 * (sampling.samples_per_ring + kColumnsAtOnce) * sampling.spins * sampling.series_rings;
}

}  // namespace ringscan
