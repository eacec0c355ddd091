#include "mapping/templates/band_limit.hpp"

#include <bit>
#include <cmath>

#include "core/units.hpp"

namespace ringscan {
namespace {

int32_t with_bits_reversed(int64_t index, int64_t count) {
  int32_t reversed = 0;
  for (; count > 1; count /= 2, index /= 2) reversed = 2 * reversed + static_cast<int32_t>(index % 2);
  return reversed;
}

}  // namespace

int64_t BandLimit::nodes_for(double highest_harmonic) {
  constexpr double kLeastNodesInWave = 3.6;
  return static_cast<int64_t>(
      std::bit_ceil(static_cast<uint64_t>(kLeastNodesInWave * highest_harmonic) + 2 * kTaps));
}

BandLimit::BandLimit(const HarmonicBasis& basis, int64_t samples, int64_t amplitudes) {
  // Cosines are periodic over twice the segment, and start half a sample before it.
  const bool periodic = basis.is_periodic();
  const auto period = static_cast<double>(periodic ? samples : 2 * samples);
  const auto number_of = [&](int64_t amplitude) { return std::llround(basis.frequency(amplitude) * period); };
  const auto highest = static_cast<double>(number_of(amplitudes - 1));
  nodes = nodes_for(highest);
  const int64_t points = nodes / 2;
  const auto turn = [&](double steps) {
    return std::polar(1.0, 2 * kPi * steps / static_cast<double>(nodes));
  };
  for (int64_t j = 0; j < points / 2; ++j) turns.emplace_back(turn(2.0 * static_cast<double>(j)));

  // The kernel's transform falls away where the first alias begins.
  constexpr double kReach = kTaps / 2.0;
  const double width = 2 * kPi * kReach * (1 - highest / static_cast<double>(nodes)), peak = std::sinh(width);
  for (int64_t i = 0; i < samples; ++i) {
    const double place =
        (static_cast<double>(i) + (periodic ? 0 : 0.5)) * static_cast<double>(nodes) / period;
    const double first = std::floor(place);
    ends.resize(static_cast<std::size_t>(first) + 1, static_cast<int32_t>(i));
    ++ends.back();
    for (int tap = 0; tap < kTaps; ++tap) {
      const double root = std::sqrt(1 - std::pow((first + tap + 1 - kReach - place) / kReach, 2));
      taps.push_back(static_cast<float>((root > 0 ? std::sinh(width * root) / root : width) / peak));
    }
  }

  for (int64_t h = 0; h < amplitudes; ++h) {
    const int64_t k = number_of(h);
    const double angle = 2 * kPi * kReach * static_cast<double>(k) / static_cast<double>(nodes);
    const double response =
        kPi * kReach / peak *
        (std::cyl_bessel_i(0, std::sqrt(width * width - angle * angle)) - std::cyl_bessel_j(0, angle));
    const std::complex<double> i(0, 1), step = turn(static_cast<double>(k));
    const bool is_sine = periodic && h > 0 && h % 2 == 0;
    const std::complex<double> wave =
        (is_sine ? i : 1.0) * turn(static_cast<double>(k) * (1 - kReach)) *
        (basis.squared_norm(h) / (2.0 * static_cast<double>(samples)) / response);
    terms.push_back({with_bits_reversed(k, points), std::complex<float>(wave * (1.0 + i * step))});
    terms.push_back({with_bits_reversed((points - k) % points, points),
                     std::complex<float>(std::conj(wave * (1.0 - i * step)))});
  }
}

}  // namespace ringscan
