#include "solve/priors/harmonic_basis.hpp"

#include <algorithm>

namespace ringscan {

template <class Real>
HarmonicBasis::Transform<Real>::Transform(HarmonicSet set) : series(set.length), spectrum(set.length + 2) {
  using Api = Fftw<Real>;
  const auto steps = static_cast<int>(set.length);
  constexpr unsigned kFlags = FFTW_ESTIMATE | FFTW_DESTROY_INPUT;
  if (set.periodic) {
    auto* harmonics = reinterpret_cast<typename Api::Complex*>(spectrum.data());
    forward.reset(Api::plan_to_complex(steps, series.data(), harmonics, kFlags));
    backward.reset(Api::plan_to_real(steps, harmonics, series.data(), kFlags));
  } else {
    forward.reset(Api::plan_real(steps, series.data(), spectrum.data(), FFTW_REDFT10, kFlags));
    backward.reset(Api::plan_real(steps, spectrum.data(), series.data(), FFTW_REDFT01, kFlags));
  }
}

HarmonicBasis::HarmonicBasis(HarmonicSet set)
    : HarmonicSet(set), transforms_(Transform<float>(set), Transform<double>(set)) {}

double HarmonicSet::frequency(int64_t index) const {
  const int64_t half_cycles = periodic ? (index + 1) / 2 * 2 : index;
  return static_cast<double>(half_cycles) / static_cast<double>(2 * length);
}

// FFTW doubles every harmonic but the constant and the one at the Nyquist frequency.
double HarmonicSet::squared_norm(int64_t index) const {
  return static_cast<double>(length) * (index == 0 || frequency(index) == 0.5 ? 1 : 2);
}

template <class Real>
std::span<const Real> HarmonicBasis::synthesise(std::span<const double> coefficients) {
  auto& [series, spectrum, forward, backward] = std::get<Transform<Real>>(transforms_);
  // The constant has no imaginary part, so the coefficients skip that place.
  const auto rest = spectrum.begin() + (periodic ? 2 : 1);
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
  if (!periodic) {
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
