#pragma once

#include <complex>
#include <functional>
#include <span>
#include <vector>

#include "model/scan/pointing.hpp"
#include "model/scan/strategy.hpp"
#include "sphere/harmonics/spin_maps.hpp"

namespace ringscan {

/// A part of what a beam sees along the scan, with the variances of the two kinds of term of a `BeamSignal`.
struct ScanWave {
  double radians_a_sample = 0;
  double fixed_variance = 0;
  double polarised_variance = 0;
};

/// Makes samples from a beam's signal at as few instants as their accuracy needs. If the scan smears, a
/// sample is the mean over its duration, in which the satellite and the plate turn.
///
/// Where the signal changes slowly, neighbouring samples share their instants, and a polynomial through those
/// is averaged. Elsewhere each sample has its own, by Gauss's rule.
class SampleMean {
 public:
  /// Takes the cheapest rule whose error has no more than the variance `allowed`. Samples share instants only
  /// if the signal is `smooth`.
  SampleMean(const ScanStrategy& scan, std::span<const ScanWave> waves, bool smooth, double allowed);

  using Read = std::function<const BeamSignal&(const Instants& instants)>;
  /// Sets `mean` for some samples, numbered as `Instants` has them. Its angle gamma is that at each sample's
  /// middle. A sample's value does not depend on which others are taken with it.
  void take(Slab samples, const Read& read, BeamSignal& mean) const;

  double error_variance() const { return error_variance_; }

  /// One instant's part in one sample.
  struct Tap {
    double time;  ///< The instant's time, in samples from that sample's middle.
    double fixed_weight;
    std::complex<double> polarised_weight;  ///< It includes the plate's turn since the middle.
  };

 private:
  void take_shared(Slab samples, const Read& read, BeamSignal& mean) const;

  int64_t step_ = 0;  ///< The samples from one shared instant to the next; 0 if none are shared.
  /// Each sample within a step has its list of taps. Without sharing, one list serves every sample.
  std::vector<std::vector<Tap>> rules_;
  double error_variance_ = 0;
};

}  // namespace ringscan
