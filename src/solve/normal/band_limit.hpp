#pragma once

#include <complex>

#include "solve/priors/harmonic_basis.hpp"

namespace ringscan {

/// A plan to reach a segment's samples from its lowest harmonics without a transform of the segment's own
/// length. An FFT takes the harmonics onto a coarse grid, whose number of nodes is a power of two. A short
/// kernel then interpolates the samples from the nodes. The relative error is about 1e-6.
struct BandLimit {
  /// The number of nodes that each sample is interpolated from.
  static constexpr int kTaps = 6;

  /// Says that an amplitude adds `factor` times itself to one point of the FFT. The FFT is complex, and each
  /// of its points yields two nodes of the real grid.
  struct Term {
    /// The number of the point, with its bits reversed.
    int32_t place;
    std::complex<float> factor;
  };

  /// Plans for the first `amplitudes` harmonics of the basis, in a segment of so many samples.
  BandLimit(const HarmonicSet& basis, int64_t samples, int64_t amplitudes);

  /// Returns the number of nodes for harmonics that have up to this many cycles in the grid's period.
  static int64_t nodes_for(double highest_harmonic);

  int64_t nodes;
  /// Each amplitude has two terms here, one after the other.
  Array<Term> terms;
  /// The first half of the FFT's roots of unity.
  Array<std::complex<float>> turns;
  /// The samples whose first tap is at node n end before sample `ends[n]`.
  Array<int32_t> ends;
  /// The weights of the nodes in each sample, in the shape (samples, kTaps).
  Array<float> taps;
};

}  // namespace ringscan
