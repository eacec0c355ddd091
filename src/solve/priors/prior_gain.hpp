#pragma once

#include <map>

#include "base/mpi/comm.hpp"
#include "model/noise/noise_spectrum.hpp"
#include "sphere/grids/grid.hpp"

namespace ringscan {

/// How some of a job's samples are cut into baselines, and their noise. It holds only what a simulation, its
/// streams.h5 and a caller's arrays can all state, so that they come to the same estimate.
struct BaselineFacts {
  NoiseSpectrum noise{}, common{};
  double sample_time_s = 1;
  double baseline_samples = 1;
  int spins = 0;             ///< So many are averaged into a ring. It is 0 in a continuous scan.
  double spin_period_s = 0;  ///< It is 0 if it is not known.
  bool has_plate = false;

  auto operator<=>(const BaselineFacts&) const = default;
};

/// Estimates, before any sample has been placed, by how much a prior would lower the noise variance of a map
/// of plain offsets. `estimate_for`, in the source file, describes the model.
class PriorGain {
 public:
  /// `crossings` is the grid on which baselines meet.
  PriorGain(const Grid& crossings, bool polarised, int64_t detectors)
      : crossings_(crossings), polarised_(polarised), detectors_(detectors) {}

  void add(const BaselineFacts& facts, double samples) { samples_[facts] += samples; }

  /// Returns the gain as a share of the white variance, over the samples of all ranks, which must call it
  /// together.
  double estimate(const Comm& comm) const;
  /// Whether the gain is worth a prior's cost, which it is above 1%. All ranks must call it.
  bool pays(const Comm& comm) const { return estimate(comm) > 0.01; }

 private:
  double estimate_for(const BaselineFacts& facts, double duration_s) const;

  Grid crossings_;
  bool polarised_;
  int64_t detectors_;
  std::map<BaselineFacts, double> samples_;
};

}  // namespace ringscan
