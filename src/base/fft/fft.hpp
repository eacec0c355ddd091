#pragma once

#include <fftw3.h>

#include <complex>
#include <memory>
#include <type_traits>

// These types own FFTW's plans. Every plan is made with FFTW_ESTIMATE, so that a run repeats bit for bit. No
// transform is normalised.
namespace ringscan {

struct FftPlanDeleter {
  void operator()(fftw_plan plan) const { fftw_destroy_plan(plan); }
  void operator()(fftwf_plan plan) const { fftwf_destroy_plan(plan); }
};

using FftPlan = std::unique_ptr<std::remove_pointer_t<fftw_plan>, FftPlanDeleter>;
using FloatFftPlan = std::unique_ptr<std::remove_pointer_t<fftwf_plan>, FftPlanDeleter>;

/// Gives FFTW's types and functions for the precision `Real`, so that one template serves float and double.
template <class Real>
struct Fftw;

template <>
struct Fftw<double> {
  using Owner = FftPlan;
  using Complex = fftw_complex;
  static constexpr auto plan_to_complex = fftw_plan_dft_r2c_1d;
  static constexpr auto plan_to_real = fftw_plan_dft_c2r_1d;
  static constexpr auto plan_real = fftw_plan_r2r_1d;
  static constexpr auto execute = fftw_execute;
};

template <>
struct Fftw<float> {
  using Owner = FloatFftPlan;
  using Complex = fftwf_complex;
  static constexpr auto plan_to_complex = fftwf_plan_dft_r2c_1d;
  static constexpr auto plan_to_real = fftwf_plan_dft_c2r_1d;
  static constexpr auto plan_real = fftwf_plan_r2r_1d;
  static constexpr auto execute = fftwf_execute;
};

inline fftw_complex* as_fftw(std::complex<double>* values) {
  return reinterpret_cast<fftw_complex*>(values);
}
inline fftwf_complex* as_fftw(std::complex<float>* values) {
  return reinterpret_cast<fftwf_complex*>(values);
}
inline fftwf_complex* as_fftw(float* pairs) {
  return reinterpret_cast<fftwf_complex*>(pairs);
}

/// Says whether a positive number has no prime factor above 5, so that FFTW is fast on that length.
inline bool is_fast_fft_length(int length) {
  for (const int factor : {2, 3, 5}) {
    while (length % factor == 0) length /= factor;
  }
  return length == 1;
}

}  // namespace ringscan
