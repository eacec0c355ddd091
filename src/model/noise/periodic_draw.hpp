#pragma once

#include <functional>

#include "base/array.hpp"
#include "base/fft/backward_fft.hpp"
#include "base/random.hpp"

namespace ringscan {

/// Fills `pairs` with a stream's complex Gaussian harmonics from number `first` on. The real and the
/// imaginary part each have the given amplitude.
void draw_harmonics(const RandomStream& stream, int64_t first, std::span<const float> amplitudes,
                    float* pairs);

/// Draws periodic Gaussian series of a given spectrum. One complex FFT yields two independent ones.
class PeriodicDraw {
 public:
  /// `power(k)` is the power at harmonic k <= length / 2; 1 everywhere gives unit variance.
  PeriodicDraw(int64_t length, const std::function<double(int64_t)>& power);

  /// Returns the two series, interleaved. The last two results stay valid, and asking for one again is free.
  const float* draw(const RandomStream& stream);

 private:
  struct Result {
    RandomStream stream;
    Array<float> series;
  };

  Array<float> amplitudes_;
  Array<float> harmonics_;
  BackwardFft fft_;
  Result latest_;
  Result earlier_;
};

}  // namespace ringscan
