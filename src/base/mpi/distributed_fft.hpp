#pragma once

#include <complex>
#include <memory>
#include <span>

#include "base/array.hpp"
#include "base/mpi/comm.hpp"

namespace ringscan {

/// The least even length of at least `length` that FFTW transforms quickly and can spread over ranks.
int64_t smooth_fft_length(int64_t length);

/// `width` interleaved complex backward FFTs, in place and not normalised, spread over the ranks by
/// FFTW-MPI. `Real` is float or double. Construction and `transform` are collective.
template <class Real>
class DistributedFft {
 public:
  DistributedFft(const Comm& comm, int64_t length, int width);

  /// This rank's harmonics before the transform, and its samples after.
  Slab harmonics() const { return harmonics_; }
  Slab samples() const { return samples_; }
  /// Shape (harmonics or samples, width).
  std::span<std::complex<Real>> values() { return values_; }

  void transform();

 private:
  Slab harmonics_;
  Slab samples_;
  Array<std::complex<Real>> values_;
  std::unique_ptr<void, void (*)(void*)> plan_;
};

}  // namespace ringscan
