#include "simulate/noise/raw_noise.hpp"

#include <array>

#include "base/log.hpp"
#include "base/mpi/distributed_fft.hpp"
#include "base/mpi/exchange.hpp"
#include "base/units.hpp"
#include "model/noise/block_series.hpp"
#include "model/noise/raw_series.hpp"

namespace ringscan {
namespace {

class RawSeriesNoise final : public CorrelatedNoise {
 public:
  RawSeriesNoise(const NoiseModel& model, Slab rings)
      : series_(model.spectrum, model.sampling, rings, model.halves) {}

  void start(const RandomStream& stream) override { stream_ = stream; }
  void fill(int64_t ring, const RingNoise& noise) override { series_.fill(stream_, ring, noise); }

 private:
  RawSeries series_;
  RandomStream stream_;
};

// Adds the share of some raw samples of a ring, from its sample `first` on, to its averages over the spins.
void add_to_spin_average(std::span<const float> raw, int64_t first, int spins, const RingNoise& noise) {
  const int64_t per_spin = std::ssize(noise.mean);
  const auto factor = static_cast<float>(1 / std::sqrt(spins));
  while (!raw.empty()) {
    const int64_t phase = first % per_spin;
    const int64_t length = std::min(per_spin - phase, std::ssize(raw));
    for (int64_t i = 0; i < length; ++i) noise.mean[phase + i] += factor * raw[i];
    if (!noise.half_difference.empty()) {
      const float signed_factor = 2 * (first / per_spin) < spins ? factor : -factor;
      for (int64_t i = 0; i < length; ++i) noise.half_difference[phase + i] += signed_factor * raw[i];
    }
    raw = raw.subspan(length);
    first += length;
  }
}

class BlockNoise final : public CorrelatedNoise {
 public:
  explicit BlockNoise(const NoiseModel& model)
      : sampling_(model.sampling),
        series_(model.spectrum, sampling_.samples_per_ring * sampling_.spin_hz(), sampling_.raw_samples()) {}

  void start(const RandomStream& stream) override { stream_ = stream; }

  void fill(int64_t ring, const RingNoise& noise) override {
    const int64_t per_ring = sampling_.raw_samples_per_ring();
    std::ranges::fill(noise.mean, 0);
    std::ranges::fill(noise.half_difference, 0);
    std::array<float, 2048> piece;
    for (int64_t first = 0; first < per_ring; first += std::ssize(piece)) {
      const auto raw = std::span(piece).first(std::min(std::ssize(piece), per_ring - first));
      series_.fill(stream_, ring * per_ring + first, raw);
      add_to_spin_average(raw, first, sampling_.spins, noise);
    }
  }

 private:
  NoiseSampling sampling_;
  BlockSeries series_;
  RandomStream stream_;
};

// FFTW-MPI has no real transform in one dimension, so the real series x of length 2 M comes from a complex
// one of length M: z_j = x_2j + i x_2j+1.
class RawMissionNoise final : public CorrelatedNoise {
 public:
  RawMissionNoise(const Comm& comm, const NoiseModel& model, Slab rings)
      : comm_(comm),
        model_(model),
        rings_(rings),
        mission_rings_(comm.max(rings.end)),
        half_length_(model.sampling.raw_samples() / 2),
        row_(model.sampling.samples_per_ring * (model.halves ? 2 : 1)),
        fft_(comm, half_length_, 1) {}

  void start(const RandomStream& stream) override {
    draw_harmonics(stream.with(Draw::raw_series, 0));
    fft_.transform();
    average_spins();
  }

  void fill(int64_t ring, const RingNoise& noise) override {
    const float* row = &averages_[(ring - rings_.begin) * row_];
    std::copy_n(row, noise.mean.size(), noise.mean.begin());
    std::copy_n(row + noise.mean.size(), noise.half_difference.size(), noise.half_difference.begin());
  }

 private:
  // Returns the harmonic X_k of the real series, from two deviates. The one at the Nyquist frequency is real.
  std::complex<double> real_harmonic(int64_t k, const float* pair) const {
    const double frequency_hz =
        k * model_.sampling.spin_hz() / model_.sampling.spins / model_.sampling.series_rings;
    const double amplitude = std::sqrt(model_.spectrum.correlated_power(frequency_hz) / (4.0 * half_length_));
    return k == half_length_ ? amplitude * std::sqrt(2.0) * pair[0]
                             : amplitude * std::complex<double>(pair[0], pair[1]);
  }

  // Z_k needs X_k and X_M-k. Counters let a rank draw both without asking another.
  void draw_harmonics(const RandomStream& stream) {
    constexpr int64_t kPiece = 4096;
    const Slab mine = fft_.harmonics();
    const std::complex<double> turn = std::polar(1.0, kPi / half_length_);
    Array<float> rising(2 * kPiece), falling(2 * kPiece);
    Progress progress("drawing the mission's noise", mine.size());
    for (int64_t first = mine.begin; first < mine.end; first += kPiece) {
      const int64_t count = std::min(kPiece, mine.end - first);
      fill_normal(stream, 2 * first, std::span(rising).first(2 * count));
      fill_normal(stream, 2 * (half_length_ - (first + count - 1)), std::span(falling).first(2 * count));
      std::complex<double> twiddle = std::polar(1.0, kPi * first / half_length_ + kPi / 2);
      for (int64_t i = 0; i < count; ++i, twiddle *= turn) {
        const auto low = real_harmonic(first + i, &rising[2 * i]);
        const auto high = std::conj(real_harmonic(half_length_ - first - i, &falling[2 * (count - 1 - i)]));
        fft_.values()[first - mine.begin + i] = std::complex<float>(low + high + twiddle * (low - high));
      }
      progress.advance(count);
    }
  }

  void average_spins() {
    const int64_t per_ring = model_.sampling.raw_samples_per_ring();
    const int64_t per_spin = model_.sampling.samples_per_ring;
    const int64_t first_held = 2 * fft_.samples().begin;
    const Slab used = overlap({first_held, 2 * fft_.samples().end}, {0, mission_rings_ * per_ring});
    const Slab touched = used.empty() ? Slab{} : Slab{used.begin / per_ring, (used.end - 1) / per_ring + 1};
    const auto* raw = reinterpret_cast<const float*>(fft_.values().data());
    Array<float> partial(touched.size() * row_, 0);
    for (int64_t ring = touched.begin; ring < touched.end; ++ring) {
      const Slab piece = overlap(used, {ring * per_ring, (ring + 1) * per_ring});
      const auto row = std::span(partial).subspan((ring - touched.begin) * row_, row_);
      add_to_spin_average(std::span(raw + (piece.begin - first_held), piece.size()),
                          piece.begin - ring * per_ring, model_.sampling.spins,
                          {row.first(per_spin), row.subspan(per_spin)});
    }
    averages_ = sum_into_slabs<float>(comm_, partial, touched, rings_, row_);
  }

  Comm comm_;
  NoiseModel model_;
  Slab rings_;
  int64_t mission_rings_;
  int64_t half_length_;
  int64_t row_;  ///< The floats of a ring: its mean, and then its half-difference if that is wanted.
  DistributedFft<float> fft_;
  Array<float> averages_;
};

}  // namespace

std::unique_ptr<CorrelatedNoise> make_raw_series_noise(const NoiseModel& model, Slab rings) {
  return std::make_unique<RawSeriesNoise>(model, rings);
}

std::unique_ptr<CorrelatedNoise> make_block_noise(const NoiseModel& model) {
  return std::make_unique<BlockNoise>(model);
}

std::unique_ptr<CorrelatedNoise> make_raw_mission_noise(const Comm& comm, const NoiseModel& model,
                                                        Slab rings) {
  return std::make_unique<RawMissionNoise>(comm, model, rings);
}

}  // namespace ringscan
