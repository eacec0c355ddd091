#pragma once

#include <map>

#include "base/mpi/comm.hpp"
#include "model/timeline/timeline.hpp"
#include "solve/priors/harmonic_basis.hpp"

namespace ringscan {

/// The mean power of some harmonics, in which white noise of variance 1 has the power 1.
struct PowerBand {
  double modes = 0;
  double power = 0;
  double frequency_hz = 0;  ///< Their geometric mean.
  double step_s = 0;        ///< If they are of the segments' means, how long those last.
};
using PowerBands = std::vector<PowerBand>;

/// Fills each gap, where `weights` are zero, with a straight line between the means over half its length on
/// either side. False if most is missing.
bool bridge_gaps(std::span<const double> weights, std::span<double> values);

/// Measures each detector's spectrum from the cosines of its segments, and below those from the cosines of
/// runs of their means. Gaps are bridged, which loses some power and spreads little.
class Periodogram {
 public:
  /// The most means in one run.
  static constexpr int kRun = 64;

  /// Collective.
  Periodogram(const Comm& comm, const Timeline& timeline, int64_t detectors);

  /// `values` are changed, and count where `weights` are not zero. Powers are relative to `sigma` squared.
  void add(std::size_t segment, std::span<const double> weights, double sigma, std::span<double> values);
  /// Takes a segment as a gap.
  void skip(std::size_t segment);
  /// For each detector, the same list of bands. It then starts afresh. Collective.
  std::vector<PowerBands> finish();

 private:
  struct Mean {
    int32_t detector, series;
    int64_t run;
    double start_s, duration_s;
    double value, sigma;  ///< The second is zero if there is none.
  };

  void add_cosines(int32_t detector, std::span<const double> values, double step_s, bool of_means);
  void add_run(std::span<const Mean> run);

  Comm comm_;
  const Timeline& timeline_;
  int64_t detectors_;
  double lowest_hz_ = 0;
  int64_t bands_ = 0;  ///< Of the means, and as many of the samples.
  std::vector<PowerBand> sums_;
  std::vector<Mean> means_;
  std::map<std::size_t, HarmonicBasis> bases_;
  std::vector<double> cosines_;
};

}  // namespace ringscan
