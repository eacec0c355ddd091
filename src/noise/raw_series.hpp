#pragma once

#include <optional>

#include "core/array.hpp"
#include "core/random.hpp"
#include "noise/backward_fft.hpp"
#include "noise/noise_spectrum.hpp"
#include "noise/sampling.hpp"

namespace ringscan {

/// The paper's generator: an FFT of every raw sample of a series, then the average over each ring's spins.
/// One complex transform yields two independent series.
///
/// A series is far larger than the cache, so its transform is done in two steps that each fit: along the
/// phase of a spin, then from spin to spin.
class RawSeries {
 public:
  RawSeries(const NoiseSpectrum& spectrum, const NoiseSampling& sampling);

  /// Overwrites `noise`. Rings are cheapest in order.
  void fill(const RandomStream& stream, int64_t ring, const RingNoise& noise);

 private:
  void transform_along_spins(const RandomStream& stream);
  void transform_across_spins_and_average();

  NoiseSampling sampling_;
  int64_t spins_;  ///< In a series.
  // Shape (spins_, samples per ring): row r, column c is harmonic c x spins_ + r. Complex values are pairs.
  Array<float> amplitudes_;
  Array<float> twiddles_;
  Array<float> halfway_;
  Array<float> in_, out_;  ///< One row, or a few columns.
  BackwardFft row_fft_;
  FloatFftPlan columns_plan_;
  /// Shape (rings, first or second half of the spins, samples per ring, series).
  Array<float> sums_;
  std::optional<RandomStream> drawn_;
};

}  // namespace ringscan
