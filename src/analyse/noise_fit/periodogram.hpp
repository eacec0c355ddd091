#pragma once

#include <map>

#include "base/mpi/comm.hpp"
#include "model/timeline/timeline.hpp"
#include "solve/priors/harmonic_basis.hpp"

namespace ringscan {

/// The mean power of some harmonics, in which white noise of variance 1 has the power 1.
struct PowerBand {
  double modes = 0;  ///< This counts the harmonics.
  double power = 0;
  double frequency_hz = 0;  ///< This is the geometric mean of their frequencies.
  /// For harmonics of the segments' means, this is a segment's duration. For those of samples it is 0.
  double step_s = 0;
};
using PowerBands = std::vector<PowerBand>;

/// Fills each gap, where `weights` are zero, with a straight line between the means over half its length on
/// either side. Returns false, and does nothing, if more than 80% is missing.
bool bridge_gaps(std::span<const double> weights, std::span<double> values);

/// Measures each detector's spectrum from the cosines of its segments, and below those from the cosines of
/// runs of their means. Gaps are bridged, which loses some power and spreads little.
class Periodogram {
 public:
  /// A run has the means of at most this many segments.
  static constexpr int kRun = 64;

  /// All ranks must call it, and the timeline must outlive it.
  Periodogram(const Comm& comm, const Timeline& timeline, int64_t detectors);

  /// Measures a segment, and overwrites its `values`, which count where `weights` are not zero. Powers are
  /// relative to `sigma` squared.
  void add(std::size_t segment, std::span<const double> weights, double sigma, std::span<double> values);
  /// Takes a segment as a gap.
  void skip(std::size_t segment);
  /// Returns each detector's bands, which are the same for all: those of the means, and then those of the
  /// samples. It then starts afresh. All ranks must call it.
  std::vector<PowerBands> finish();

 private:
  struct Mean {
    int32_t detector, series;
    int64_t run;
    double start_s, duration_s;
    double value;
    double sigma;  ///< This is the mean's white level, or zero if the segment is a gap.
  };

  void add_cosines(int32_t detector, std::span<const double> values, double step_s, bool of_means);
  void add_run(std::span<const Mean> run);

  Comm comm_;
  const Timeline& timeline_;
  int64_t detectors_;
  double lowest_hz_ = 0;
  int64_t bands_ = 0;  ///< The means have this many bands, and so have the samples.
  /// Until `finish`, each field holds a sum over the modes, and the frequency a sum of logarithms.
  std::vector<PowerBand> sums_;
  std::vector<Mean> means_;
  std::map<std::size_t, HarmonicBasis> bases_;
  std::vector<double> cosines_;
};

}  // namespace ringscan
