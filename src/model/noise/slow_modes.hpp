#pragma once

#include <complex>
#include <span>

#include "base/array.hpp"
#include "base/random.hpp"
#include "base/slab.hpp"
#include "model/noise/noise_spectrum.hpp"
#include "model/noise/sampling.hpp"

namespace ringscan {

/// The slow part of the `rings` generator: offsets, their correlation from ring to ring, and the drift
/// across a ring.
///
/// Averaged over the spins, it is a polynomial in the phase of each ring. The coefficients form a
/// stationary vector series in the ring number, whose cross-spectrum sums every frequency below the spin
/// frequency that aliases to it. So a few deviates a ring draw it exactly.
class SlowModes {
 public:
  static constexpr int kTerms = 8;

  /// Prepares the harmonics `harmonics` of the series. With `halves`, each ring also has the coefficients
  /// of its half-difference, which leave those of the mean as they are.
  SlowModes(const NoiseSpectrum& spectrum, const NoiseSampling& sampling, Slab harmonics, bool halves);

  static int coefficients_per_ring(bool halves) { return halves ? 2 * kTerms : kTerms; }

  /// Fills `amplitudes` in shape (harmonics, coefficients). The real part of their backward FFT is each
  /// ring's coefficients.
  void draw(const RandomStream& stream, int64_t series, std::span<std::complex<double>> amplitudes) const;

  /// Adds the polynomials of one ring's coefficients.
  static void add_ring(std::span<const float> coefficients, const RingNoise& noise);

 private:
  Slab harmonics_;
  int width_;
  Array<double> factors_;  ///< For each harmonic, the lower Cholesky factor of a real width x width matrix.
};

}  // namespace ringscan
