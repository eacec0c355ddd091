#pragma once

#include <complex>

#include "solve/priors/harmonic_basis.hpp"

namespace ringscan {

/// How to reach a segment's samples from its lowest harmonics without a transform of their own length: an FFT
/// onto a coarse grid of a power of two, and a short kernel from there. It errs by about 1e-6.
struct BandLimit {
  static constexpr int kTaps = 6;

  /// What an amplitude adds to one point of the FFT. That is complex, and yields two nodes of the grid in
  /// each point.
  struct Term {
    int32_t place;  ///< With its bits reversed.
    std::complex<float> factor;
  };

  BandLimit(const HarmonicBasis& basis, int64_t samples, int64_t amplitudes);

  static int64_t nodes_for(double highest_harmonic);

  int64_t nodes;
  Array<Term> terms;                 ///< Two for each amplitude.
  Array<std::complex<float>> turns;  ///< Half of the FFT's roots of 1.
  Array<int32_t> ends;               ///< Of the samples whose first tap is at each node.
  Array<float> taps;                 ///< Shape (samples, kTaps).
};

}  // namespace ringscan
