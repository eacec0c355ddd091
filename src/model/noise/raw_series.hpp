#pragma once

#include <memory>
#include <optional>

#include "base/array.hpp"
#include "base/random.hpp"
#include "base/slab.hpp"
#include "model/noise/noise_spectrum.hpp"
#include "model/noise/sampling.hpp"

namespace ringscan {

/// The paper's generator: an FFT of every raw sample of a series, then the average over each ring's spins.
/// One complex transform yields two independent series.
///
/// A series is far larger than the cache, so its transform is done in two steps that each fit: along the
/// phase of a spin, then from spin to spin.
class RawSeries {
 public:
  /// Only `rings` may be asked for, and their half-differences only with `halves`.
  RawSeries(const NoiseSpectrum& spectrum, const NoiseSampling& sampling, Slab rings, bool halves);

  /// Overwrites `noise`. Rings are cheapest in order.
  void fill(const RandomStream& stream, int64_t ring, const RingNoise& noise);

  /// These estimate the bytes that each object keeps, and those that all objects of one sampling share.
  static double own_bytes(const NoiseSampling& sampling, int64_t rings, bool halves);
  static double shared_bytes(const NoiseSampling& sampling);

 private:
  struct Workspace;

  static std::shared_ptr<Workspace> workspace_for(const NoiseSampling& sampling);
  void transform_along_spins(const RandomStream& stream);
  void transform_across_spins();
  void average_columns(int64_t ring, int64_t first_column);

  NoiseSampling sampling_;
  Slab rings_;
  int64_t spins_;  ///< The spins in a series.
  int64_t row_;    ///< The floats of a ring: its mean, and then its half-difference if that is wanted.
  /// Row r and column c hold harmonic c x spins_ + r. Only the first half of the rows is kept, as the rest
  /// mirror it.
  Array<float> amplitudes_;
  std::shared_ptr<Workspace> work_;
  std::optional<RandomStream> drawn_;
  Slab held_;  ///< The rings of the two series drawn that are among `rings_`.
  Array<float> averages_;
};

}  // namespace ringscan
