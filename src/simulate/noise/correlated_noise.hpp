#pragma once

#include <memory>

#include "base/mpi/comm.hpp"
#include "base/random.hpp"
#include "model/noise/noise_spectrum.hpp"
#include "model/noise/sampling.hpp"
#include "model/scan/strategy.hpp"

namespace ringscan {

/// What decides one source of correlated noise.
struct NoiseModel {
  NoiseSpectrum spectrum;
  NoiseSampling sampling;
  bool whole_mission = false;  ///< One series, spread over the ranks; else each rank draws those it needs.
  NoiseMethod method = NoiseMethod::rings;  ///< Never `automatic`.
  double covariance_error = 0;              ///< Of `rings`, whichever method is taken.
  bool halves = false;                      ///< Half-differences may be asked for.
  std::int64_t continuous_samples = 0;      ///< Of a continuous scan, whose series is twice as long.
};

/// Settles the series' length and the method. A mission-long series is twice the mission or a little
/// more, so that its end is not tied to its start.
NoiseModel make_noise_model(const NoiseSpectrum& spectrum, const ScanStrategy& scan, int series_rings,
                            NoiseMethod method, bool halves);

/// The correlated noise of one detector on this rank's rings. It does not depend on the number of ranks,
/// beyond rounding.
class CorrelatedNoise {
 public:
  virtual ~CorrelatedNoise() = default;

  /// Turns to the seed, realisation and detector of `stream`. Collective.
  virtual void start(const RandomStream& stream) = 0;
  /// Overwrites `noise`. Rings are cheapest in order. Not collective.
  virtual void fill(std::int64_t ring, const RingNoise& noise) = 0;
};

/// Collective.
std::unique_ptr<CorrelatedNoise> make_correlated_noise(const Comm& comm, const NoiseModel& model, Slab rings);

/// An estimate of what the generators of one mission keep on a rank together.
double noise_memory_bytes(std::span<const NoiseModel> models, std::int64_t rings, int ranks);
/// The part of that which `blocks` would save.
double raw_fft_bytes(std::span<const NoiseModel> models, std::int64_t rings, int ranks);

}  // namespace ringscan
