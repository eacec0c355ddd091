#include "mapping/harmonic_basis.hpp"

#include <algorithm>

namespace ringscan {

HarmonicBasis::HarmonicBasis(int length, bool periodic)
    : periodic_(periodic), series_(length), spectrum_(length + 2) {
  constexpr unsigned kFlags = FFTW_ESTIMATE | FFTW_DESTROY_INPUT;
  if (periodic) {
    auto* harmonics = reinterpret_cast<fftw_complex*>(spectrum_.data());
    forward_.reset(fftw_plan_dft_r2c_1d(length, series_.data(), harmonics, kFlags));
    backward_.reset(fftw_plan_dft_c2r_1d(length, harmonics, series_.data(), kFlags));
  } else {
    forward_.reset(fftw_plan_r2r_1d(length, series_.data(), spectrum_.data(), FFTW_REDFT10, kFlags));
    backward_.reset(fftw_plan_r2r_1d(length, spectrum_.data(), series_.data(), FFTW_REDFT01, kFlags));
  }
}

double HarmonicBasis::frequency(int64_t index) const {
  const int64_t half_cycles = periodic_ ? (index + 1) / 2 * 2 : index;
  return static_cast<double>(half_cycles) / static_cast<double>(2 * series_.size());
}

// FFTW doubles every harmonic but the constant and the one at the Nyquist frequency.
double HarmonicBasis::squared_norm(int64_t index) const {
  return static_cast<double>(series_.size()) * (index == 0 || frequency(index) == 0.5 ? 1 : 2);
}

std::span<const double> HarmonicBasis::synthesise(std::span<const double> coefficients) {
  // The constant has no imaginary part, so the coefficients skip that place.
  const auto rest = spectrum_.begin() + (periodic_ ? 2 : 1);
  spectrum_[0] = coefficients[0];
  spectrum_[1] = 0;
  std::fill(std::copy(coefficients.begin() + 1, coefficients.end(), rest), spectrum_.end(), 0);
  fftw_execute(backward_.get());
  return series_;
}

void HarmonicBasis::analyse(std::span<double> coefficients) {
  fftw_execute(forward_.get());
  if (!periodic_) {
    std::copy_n(spectrum_.begin(), coefficients.size(), coefficients.begin());
    coefficients[0] /= 2;
    return;
  }
  coefficients[0] = spectrum_[0];
  for (std::size_t k = 1; k < coefficients.size(); ++k) coefficients[k] = 2 * spectrum_[k + 1];
  if (frequency(std::ssize(coefficients) - 1) == 0.5) coefficients.back() /= 2;
}

}  // namespace ringscan
