#pragma once

#include <fftw3.h>

#include <complex>
#include <memory>
#include <type_traits>

// Owners of FFTW plans. Plans are made with FFTW_ESTIMATE, so that a run repeats bit for bit.
// No transform is normalised.
namespace ringscan {

struct FftPlanDeleter {
  void operator()(fftw_plan plan) const { fftw_destroy_plan(plan); }
  void operator()(fftwf_plan plan) const { fftwf_destroy_plan(plan); }
};

using FftPlan = std::unique_ptr<std::remove_pointer_t<fftw_plan>, FftPlanDeleter>;
using FloatFftPlan = std::unique_ptr<std::remove_pointer_t<fftwf_plan>, FftPlanDeleter>;

inline fftw_complex* as_fftw(std::complex<double>* values) {
  return reinterpret_cast<fftw_complex*>(values);
}
inline fftwf_complex* as_fftw(float* pairs) {
  return reinterpret_cast<fftwf_complex*>(pairs);
}

}  // namespace ringscan
