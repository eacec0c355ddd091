#include "solve/covariance/slot_noise.hpp"

#include <algorithm>

#include "base/units.hpp"

namespace ringscan {
namespace {

using Legendre = std::array<double, kTrendTerms + 1>;

Legendre legendre_up_to(int degree, double x) {
  Legendre values{1, x};
  for (int k = 1; k < degree; ++k)
    values[k + 1] = ((2 * k + 1) * x * values[k] - k * values[k - 1]) / (k + 1);
  return values;
}

// Returns the first spherical Bessel functions. Their recurrence is stable only up to the order of the angle,
// so small angles take the power series.
Trend bessel_functions(double angle, int terms) {
  Trend values{};
  if (std::abs(angle) >= terms) {
    values[0] = std::sin(angle) / angle;
    values[1] = (values[0] - std::cos(angle)) / angle;
    for (int k = 1; k + 1 < terms; ++k) values[k + 1] = (2 * k + 1) / angle * values[k] - values[k - 1];
    return values;
  }
  double leading = 1;
  for (int k = 0; k < terms; ++k) {
    double term = leading;
    for (int m = 1; std::abs(term) > 1e-15 * std::abs(leading); ++m) {
      values[k] += term;
      term *= -angle * angle / (2 * m * (2 * (k + m) + 1));
    }
    leading *= angle / (2 * k + 3);
  }
  return values;
}

// Returns the mean over x of each of the `trend_shapes` times exp(i angle x).
std::array<std::complex<double>, kTrendTerms> shape_transforms(double angle, int terms) {
  const Trend bessel = bessel_functions(angle, terms);
  std::array<std::complex<double>, kTrendTerms> transforms{};
  std::complex<double> phase = 1;
  for (int k = 0; k < terms; ++k, phase *= std::complex<double>(0, 1))
    transforms[k] = phase * std::sqrt(2.0 * k + 1) * bessel[k];
  return transforms;
}

}  // namespace

Trend trend_shapes(double x) {
  const Legendre legendre = legendre_up_to(kTrendTerms, x);
  Trend shapes{};
  for (int k = 0; k < kTrendTerms; ++k) shapes[k] = std::sqrt(2.0 * k + 1) * legendre[k];
  return shapes;
}

Trend trend_integrals(double x, int terms) {
  const Legendre legendre = legendre_up_to(terms, x);
  Trend integrals{x + 1};
  for (int k = 1; k < terms; ++k) integrals[k] = (legendre[k + 1] - legendre[k - 1]) / std::sqrt(2.0 * k + 1);
  return integrals;
}

double spin_gain(double cycles, double spins) {
  const double below = std::sin(kPi * cycles / spins);
  if (std::abs(below) > 1e-12) return std::sin(kPi * cycles) / (spins * below);
  return std::cos(kPi * cycles) / std::cos(kPi * cycles / spins);
}

SlotNoise::SlotNoise(const Shape& shape)
    : shape_(shape),
      harmonic_count_(shape.count / 2 + 1),
      powers_(harmonic_count_ * shape.terms * shape.terms, 0),
      harmonics_(harmonic_count_ * shape.terms),
      series_(shape.count * shape.terms) {
  const int count = static_cast<int>(shape.count), harmonics = static_cast<int>(harmonic_count_);
  forward_.reset(fftw_plan_many_dft_r2c(1, &count, shape.terms, series_.data(), nullptr, 1, count,
                                        as_fftw(harmonics_.data()), nullptr, 1, harmonics, FFTW_ESTIMATE));
  backward_.reset(fftw_plan_many_dft_c2r(1, &count, shape.terms, as_fftw(harmonics_.data()), nullptr, 1,
                                         harmonics, series_.data(), nullptr, 1, count, FFTW_ESTIMATE));
  // A mean takes little from faster aliases, and the other terms little that ties two slots together.
  const int aliases = shape.count < 1024 ? 256 : shape.spins > 1 && shape.terms > 1 ? 64 : 8;
  const double nyquist = shape.slot_s / shape.sample_time_s / 2;
  const int64_t size = int64_t{shape.terms} * shape.terms;
  for (int64_t h = 0; h < harmonic_count_; ++h) {
    for (int alias = -aliases; alias < aliases; ++alias) {
      const double cycles = static_cast<double>(h) / count + alias;
      if (std::abs(cycles) <= nyquist) add_power_at(cycles, std::span(powers_).subspan(h * size, size));
    }
  }
}

void SlotNoise::add_power_at(double cycles, std::span<std::complex<double>> powers) const {
  const double samples = shape_.slot_s / shape_.sample_time_s / shape_.spins;
  const double power = shape_.spectrum.correlated_power(std::abs(cycles) / shape_.slot_s) *
                       std::pow(spin_gain(cycles, shape_.spins), 2) / samples /
                       static_cast<double>(shape_.count);
  const auto transforms = shape_transforms(kPi * cycles / shape_.spins, shape_.terms);
  for (int k = 0; k < shape_.terms; ++k) {
    for (int l = 0; l < shape_.terms; ++l)
      powers[k * shape_.terms + l] += power * transforms[k] * std::conj(transforms[l]);
  }
}

void SlotNoise::weigh_harmonics() {
  const int terms = shape_.terms;
  if (terms == 1) {
    for (int64_t h = 0; h < harmonic_count_; ++h) harmonics_[h] *= powers_[h].real();
    return;
  }
  std::array<std::complex<double>, kTrendTerms> given;
  for (int64_t h = 0; h < harmonic_count_; ++h) {
    for (int l = 0; l < terms; ++l) given[l] = harmonics_[l * harmonic_count_ + h];
    for (int k = 0; k < terms; ++k) {
      std::complex<double> product = 0;
      for (int l = 0; l < terms; ++l) product += powers_[(h * terms + k) * terms + l] * given[l];
      harmonics_[k * harmonic_count_ + h] = product;
    }
  }
}

void SlotNoise::apply(Batch<double> values) {
  for (int lane = 0; lane < values.width; ++lane) {
    for (int64_t i = 0; i < values.rows; ++i) series_[i] = values(i, lane);
    const auto end = series_.begin() + values.rows;
    if (std::all_of(series_.begin(), end, [](double each) { return each == 0; })) continue;
    std::fill(end, series_.end(), 0);
    fftw_execute(forward_.get());
    weigh_harmonics();
    fftw_execute(backward_.get());
    for (int64_t i = 0; i < values.rows; ++i) values(i, lane) = series_[i];
  }
}

}  // namespace ringscan
