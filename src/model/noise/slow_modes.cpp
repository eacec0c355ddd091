#include "model/noise/slow_modes.hpp"

#include <array>

#include "base/dispatch.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

constexpr int kTerms = SlowModes::kTerms;
using Moments = std::array<double, 2 * kTerms - 1>;

// A wave of frequency f is exp(i w x) across a ring, with w = pi f / f_spin and x from -1 to 1; its Taylor
// coefficients are (i w)^j / j!. These are the sums of power x w^n over one harmonic's aliases, for the
// products mean x mean, mean x half-difference and half-difference x half-difference.
std::array<Moments, 3> alias_moments(const NoiseSpectrum& spectrum, const NoiseSampling& sampling,
                                     int64_t harmonic, bool halves) {
  std::array<Moments, 3> moments{};
  const double spins = sampling.spins;
  const double fraction = static_cast<double>(harmonic) / static_cast<double>(sampling.series_rings);
  // These are the sine and cosine of half the angle that a wave turns through in half a ring. Each alias adds
  // a quarter turn.
  double sine = std::sin(kPi / 2 * (fraction - spins));
  double cosine = std::cos(kPi / 2 * (fraction - spins));
  for (int64_t alias = -sampling.spins; alias < sampling.spins;
       ++alias, sine = std::exchange(cosine, -sine)) {
    const double cycles_per_spin = (fraction + alias) / spins;
    const double frequency_hz = std::abs(cycles_per_spin) * sampling.spin_hz();
    const double power = spectrum.correlated_power(frequency_hz) * sampling.slow_share(frequency_hz);
    if (power == 0 || std::abs(cycles_per_spin) >= 1) continue;
    const double w = kPi * cycles_per_spin;
    const double half_ring_gain = sine / (spins / 2 * std::sin(w));
    const std::array<double, 3> gains{cosine * cosine, cosine * sine, sine * sine};
    for (int product = 0; product < (halves ? 3 : 1); ++product) {
      double term = power * spins / sampling.raw_samples() * half_ring_gain * half_ring_gain * gains[product];
      for (double& moment : moments[product]) {
        moment += term;
        term *= w;
      }
    }
  }
  return moments;
}

// Finds the Cholesky factor of a matrix that may be singular, which libraries offer only with pivoting. The
// order must stay, so that the mean's rows do not depend on the half-difference's.
void factorise_semidefinite(double* matrix, int width) {
  for (int row = 0; row < width; ++row) {
    double* lower = matrix + row * width;
    for (int column = 0; column <= row; ++column) {
      const double* earlier = matrix + column * width;
      double rest = lower[column];
      for (int k = 0; k < column; ++k) rest -= lower[k] * earlier[k];
      if (column < row) {
        lower[column] = earlier[column] > 0 ? rest / earlier[column] : 0;
      } else {
        lower[row] = rest > 1e-10 * lower[row] ? std::sqrt(rest) : 0;
      }
    }
  }
}

RINGSCAN_DISPATCHED void add_polynomial(const float* coefficients, float* __restrict values, int count) {
  const float step = 2.0F / static_cast<float>(count);
  // Each step of Horner's rule waits for the last, so several vectors of phases go side by side.
  constexpr int kAtOnce = 32;
  for (int first = 0; first < count; first += kAtOnce) {
    std::array<float, kAtOnce> x, sums;
    for (int i = 0; i < kAtOnce; ++i) x[i] = static_cast<float>(first + i) * step - 1;
    sums.fill(coefficients[kTerms - 1]);
#pragma GCC unroll 8
    for (int j = kTerms - 2; j >= 0; --j) {
      for (int i = 0; i < kAtOnce; ++i) sums[i] = sums[i] * x[i] + coefficients[j];
    }
    const int filled = std::min(kAtOnce, count - first);
    for (int i = 0; i < filled; ++i) values[first + i] += sums[i];
  }
}

}  // namespace

SlowModes::SlowModes(const NoiseSpectrum& spectrum, const NoiseSampling& sampling, Slab harmonics,
                     bool halves)
    : harmonics_(harmonics),
      width_(coefficients_per_ring(halves)),
      factors_(harmonics.size() * width_ * width_) {
  for (int64_t h = 0; h < harmonics.size(); ++h) {
    const auto moments = alias_moments(spectrum, sampling, harmonics.begin + h, halves);
    double* matrix = &factors_[h * width_ * width_];
    for (int row = 0; row < width_; ++row) {
      for (int column = 0; column <= row; ++column) {
        matrix[row * width_ + column] =
            moments[row / kTerms + column / kTerms][row % kTerms + column % kTerms];
      }
    }
    factorise_semidefinite(matrix, width_);
  }
}

void SlowModes::draw(const RandomStream& stream, int64_t series,
                     std::span<std::complex<double>> amplitudes) const {
  const int64_t per_harmonic = 2 * kTerms;
  std::array<Array<float>, 2> deviates;
  for (int part = 0; part < width_ / kTerms; ++part) {
    deviates[part].resize(harmonics_.size() * per_harmonic);
    fill_normal(stream.with(part == 0 ? Draw::slow : Draw::slow_difference, series),
                harmonics_.begin * per_harmonic, deviates[part]);
  }
  // The Taylor factors are i^j / j!, and the half-difference lags the mean by a further quarter turn.
  std::array<std::complex<double>, 2 * kTerms> taylor{1.0};
  for (int j = 1; j < kTerms; ++j) taylor[j] = taylor[j - 1] * std::complex<double>(0, 1.0 / j);
  for (int j = 0; j < kTerms; ++j) taylor[kTerms + j] = taylor[j] * std::complex<double>(0, -1);

  for (int64_t h = 0; h < harmonics_.size(); ++h) {
    for (int row = 0; row < width_; ++row) {
      std::complex<double> sum = 0;
      for (int column = 0; column <= row; ++column) {
        const float* pair = &deviates[column / kTerms][h * per_harmonic + 2 * (column % kTerms)];
        sum += factors_[(h * width_ + row) * width_ + column] * std::complex<double>(pair[0], pair[1]);
      }
      amplitudes[h * width_ + row] = taylor[row] * sum;
    }
  }
}

void SlowModes::add_ring(std::span<const float> coefficients, const RingNoise& noise) {
  const int count = static_cast<int>(noise.mean.size());
  add_polynomial(coefficients.data(), noise.mean.data(), count);
  if (!noise.half_difference.empty())
    add_polynomial(&coefficients[kTerms], noise.half_difference.data(), count);
}

}  // namespace ringscan
