#include "solve/templates/harmonic_basis.hpp"

#include <algorithm>

namespace ringscan {

template <class Real>
HarmonicBasis::Transform<Real>::Transform(int length, bool periodic) : series(length), spectrum(length + 2) {
  using Api = Fftw<Real>;
  constexpr unsigned kFlags = FFTW_ESTIMATE | FFTW_DESTROY_INPUT;
  if (periodic) {
    auto* harmonics = reinterpret_cast<typename Api::Complex*>(spectrum.data());
    forward.reset(Api::plan_to_complex(length, series.data(), harmonics, kFlags));
    backward.reset(Api::plan_to_real(length, harmonics, series.data(), kFlags));
  } else {
    forward.reset(Api::plan_real(length, series.data(), spectrum.data(), FFTW_REDFT10, kFlags));
    backward.reset(Api::plan_real(length, spectrum.data(), series.data(), FFTW_REDFT01, kFlags));
  }
}

HarmonicBasis::HarmonicBasis(int length, bool periodic)
    : length_(length),
      periodic_(periodic),
      transforms_(Transform<float>(length, periodic), Transform<double>(length, periodic)) {}

double HarmonicBasis::frequency(int64_t index) const {
  const int64_t half_cycles = periodic_ ? (index + 1) / 2 * 2 : index;
  return static_cast<double>(half_cycles) / static_cast<double>(2 * length_);
}

// FFTW doubles every harmonic but the constant and the one at the Nyquist frequency.
double HarmonicBasis::squared_norm(int64_t index) const {
  return static_cast<double>(length_) * (index == 0 || frequency(index) == 0.5 ? 1 : 2);
}

template <class Real>
std::span<const Real> HarmonicBasis::synthesise(std::span<const double> coefficients) {
  auto& [series, spectrum, forward, backward] = std::get<Transform<Real>>(transforms_);
  // The constant has no imaginary part, so the coefficients skip that place.
  const auto rest = spectrum.begin() + (periodic_ ? 2 : 1);
  spectrum[0] = static_cast<Real>(coefficients[0]);
  spectrum[1] = 0;
  std::fill(std::copy(coefficients.begin() + 1, coefficients.end(), rest), spectrum.end(), 0);
  Fftw<Real>::execute(backward.get());
  return series;
}

template <class Real>
void HarmonicBasis::analyse(std::span<const Real> values, std::span<double> coefficients) {
  auto& [series, spectrum, forward, backward] = std::get<Transform<Real>>(transforms_);
  std::copy_n(values.data(), values.size(), series.data());
  Fftw<Real>::execute(forward.get());
  if (!periodic_) {
    std::copy_n(spectrum.begin(), coefficients.size(), coefficients.begin());
    coefficients[0] /= 2;
    return;
  }
  coefficients[0] = spectrum[0];
  for (std::size_t k = 1; k < coefficients.size(); ++k) coefficients[k] = 2 * spectrum[k + 1];
  if (frequency(std::ssize(coefficients) - 1) == 0.5) coefficients.back() /= 2;
}

template std::span<const float> HarmonicBasis::synthesise(std::span<const double>);
template std::span<const double> HarmonicBasis::synthesise(std::span<const double>);
template void HarmonicBasis::analyse(std::span<const float>, std::span<double>);
template void HarmonicBasis::analyse(std::span<const double>, std::span<double>);

}  // namespace ringscan
