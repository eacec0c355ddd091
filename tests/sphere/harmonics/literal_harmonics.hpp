#pragma once

#include <algorithm>
#include <cmath>
#include <complex>

#include "base/units.hpp"
#include "sphere/harmonics/harmonics.hpp"

namespace ringscan {

/// Goldberg's sum for the spin-weighted harmonic.
inline std::complex<double> spin_harmonic(int s, int l, int m, double theta, double phi) {
  const auto factorial = [](int n) { return std::tgamma(n + 1.0); };
  const auto choose = [&](int n, int k) { return factorial(n) / factorial(k) / factorial(n - k); };
  double sum = 0;
  for (int r = std::max(0, m - s); r <= std::min(l - s, l + m); ++r) {
    const int power = 2 * r + s - m;
    sum += choose(l - s, r) * choose(l + s, r + s - m) * ((l - r - s + m) % 2 == 0 ? 1 : -1) *
           std::pow(std::cos(theta / 2), power) * std::pow(std::sin(theta / 2), 2 * l - power);
  }
  return sum * std::polar(std::sqrt(factorial(l + m) * factorial(l - m) * (2 * l + 1) /
                                    (4 * kPi * factorial(l + s) * factorial(l - s))),
                          m * phi);
}

/// For m of either sign.
inline std::complex<double> coefficient_of(const Harmonics& sky, int component, int l, int m) {
  const std::complex<double> stored = sky.at(component, l, std::abs(m));
  return m >= 0 ? stored : std::conj(stored) * (m % 2 == 0 ? 1.0 : -1.0);
}

}  // namespace ringscan
