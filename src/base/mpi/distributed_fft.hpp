#pragma once

#include <complex>
#include <memory>
#include <span>

#include "base/array.hpp"
#include "base/mpi/comm.hpp"

namespace ringscan {

/// Returns the least length from `length` on that FFTW transforms quickly and can spread over ranks. It is a
/// multiple of 4 with no prime factor above 5.
int64_t smooth_fft_length(int64_t length);

/// Makes `width` interleaved complex backward FFTs, in place and not normalised, which FFTW-MPI spreads over
/// the ranks. `Real` is float or double. Every rank must construct it and call `transform`.
template <class Real>
class DistributedFft {
 public:
  DistributedFft(const Comm& comm, int64_t length, int width);

  /// Returns the harmonics that this rank holds before the transform.
  Slab harmonics() const { return harmonics_; }
  /// Returns the samples that this rank holds after the transform.
  Slab samples() const { return samples_; }
  /// Returns the data, whose shape is (harmonics, width) before the transform and (samples, width) after it.
  std::span<std::complex<Real>> values() { return values_; }

  void transform();

 private:
  Slab harmonics_;
  Slab samples_;
  Array<std::complex<Real>> values_;
  std::unique_ptr<void, void (*)(void*)> plan_;
};

}  // namespace ringscan
