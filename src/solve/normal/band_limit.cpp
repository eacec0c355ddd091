#include "solve/normal/band_limit.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "base/units.hpp"

namespace ringscan {
namespace {

int32_t with_bits_reversed(int64_t index, int64_t count) {
  int32_t reversed = 0;
  for (; count > 1; count /= 2, index /= 2) reversed = 2 * reversed + static_cast<int32_t>(index % 2);
  return reversed;
}

// This is the kernel that interpolates samples from the grid. Its frequencies are in cycles a node. The waves
// on the grid are divided by the transform of a Kaiser-Bessel kernel, and the taps restore them by least
// squares, which errs a third as much as that kernel's own taps.
class Kernel {
 public:
  static constexpr int kTaps = BandLimit::kTaps;
  static constexpr double kReach = kTaps / 2.0;

  // The band is widened to at least 0.14, because least squares could not tell the taps apart in a much
  // narrower one.
  explicit Kernel(double highest) : highest_(std::max(highest, 0.14)) {
    std::array<Waves, kTaps> of_tap;
    for (int tap = 0; tap < kTaps; ++tap) {
      of_tap[tap] = waves_at(tap + 1 - kReach);
      for (int k = 0; k < kWaves; ++k) of_tap[tap][k] /= response(frequency(k));
    }
    duals_ = of_tap;
    for (int tap = 0; tap < kTaps; ++tap) {
      const double own = dot(duals_[tap], of_tap[tap]);
      for (std::complex<double>& value : duals_[tap]) value /= own;
      for (int other = 0; other < kTaps; ++other) {
        const double share = other == tap ? 0 : dot(duals_[other], of_tap[tap]);
        for (int k = 0; k < kWaves; ++k) duals_[other][k] -= share * duals_[tap][k];
      }
    }
  }

  // Returns the transform of the Kaiser-Bessel kernel, which falls away about where the first alias begins.
  double response(double frequency) const {
    const double width = 0.98 * 2 * kPi * kReach * (1 - highest_), angle = 2 * kPi * kReach * frequency;
    return std::cyl_bessel_i(0, std::sqrt(width * width - angle * angle)) / std::cyl_bessel_i(0, width);
  }
  // Appends the taps of a sample that lies `fraction` of the way between its two middle nodes.
  void append_taps(double fraction, Array<float>& taps) const {
    const Waves wanted = waves_at(fraction);
    for (const Waves& dual : duals_) taps.push_back(static_cast<float>(dot(dual, wanted)));
  }

 private:
  // The taps are fitted at this many frequencies, which are spread evenly over the band.
  static constexpr int kWaves = 16;
  using Waves = std::array<std::complex<double>, kWaves>;

  double frequency(int wave) const { return highest_ * wave / (kWaves - 1); }
  Waves waves_at(double place) const {
    const std::complex<double> step = std::polar(1.0, 2 * kPi * frequency(1) * place);
    Waves waves{1};
    for (int k = 1; k < kWaves; ++k) waves[k] = waves[k - 1] * step;
    return waves;
  }
  static double dot(const Waves& a, const Waves& b) {
    double sum = 0;
    for (int k = 0; k < kWaves; ++k) sum += a[k].real() * b[k].real() + a[k].imag() * b[k].imag();
    return sum;
  }

  double highest_;
  // The product of a tap's dual with the wanted waves is that tap's value by least squares.
  std::array<Waves, kTaps> duals_;
};

}  // namespace

int64_t BandLimit::nodes_for(double highest_harmonic) {
  constexpr double kLeastNodesInWave = 3.6;
  return static_cast<int64_t>(
      std::bit_ceil(static_cast<uint64_t>(kLeastNodesInWave * highest_harmonic) + 2 * kTaps));
}

BandLimit::BandLimit(const HarmonicSet& basis, int64_t samples, int64_t amplitudes) {
  // Cosines are periodic over twice the segment, and start half a sample before it.
  const bool periodic = basis.periodic;
  const auto period = static_cast<double>(periodic ? samples : 2 * samples);
  const auto number_of = [&](int64_t amplitude) { return std::llround(basis.frequency(amplitude) * period); };
  const auto highest = static_cast<double>(number_of(amplitudes - 1));
  nodes = nodes_for(highest);
  const int64_t points = nodes / 2;
  const auto turn = [&](double steps) {
    return std::polar(1.0, 2 * kPi * steps / static_cast<double>(nodes));
  };
  for (int64_t j = 0; j < points / 2; ++j) turns.emplace_back(turn(2.0 * static_cast<double>(j)));

  const Kernel kernel(highest / static_cast<double>(nodes));
  for (int64_t i = 0; i < samples; ++i) {
    const double place =
        (static_cast<double>(i) + (periodic ? 0 : 0.5)) * static_cast<double>(nodes) / period;
    const double first = std::floor(place);
    ends.resize(static_cast<std::size_t>(first) + 1, static_cast<int32_t>(i));
    ++ends.back();
    kernel.append_taps(place - first, taps);
  }

  for (int64_t h = 0; h < amplitudes; ++h) {
    const int64_t k = number_of(h);
    const double response = kernel.response(static_cast<double>(k) / static_cast<double>(nodes));
    const std::complex<double> i(0, 1), step = turn(static_cast<double>(k));
    const bool is_sine = periodic && h > 0 && h % 2 == 0;
    const std::complex<double> wave =
        (is_sine ? i : 1.0) * turn(static_cast<double>(k) * (1 - Kernel::kReach)) *
        (basis.squared_norm(h) / (2.0 * static_cast<double>(samples)) / response);
    terms.push_back({with_bits_reversed(k, points), std::complex<float>(wave * (1.0 + i * step))});
    terms.push_back({with_bits_reversed((points - k) % points, points),
                     std::complex<float>(std::conj(wave * (1.0 - i * step)))});
  }
}

}  // namespace ringscan
