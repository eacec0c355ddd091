#pragma once

#include <deque>

#include "analyse/ensemble.hpp"
#include "io/output/failures.hpp"
#include "io/output/realisation_files.hpp"
#include "io/text/summary.hpp"
#include "run/campaign/realisation_analysis.hpp"
#include "run/settings/settings.hpp"

namespace ringscan {

/// Streams realisations through one group's scan. Construction and `work` are collective in the group.
class RealisationWorker {
 public:
  /// Takes each realisation as it is finished. Collective.
  using Delivery = std::function<void(int64_t realisation, const Realisation& maps, const Verdict& verdict)>;

  /// It keeps `finished` and `failures` only if it `sums`. Otherwise `work` throws a `FitFailure`.
  RealisationWorker(const Settings& settings, Observation& observation, MappedScan& scan,
                    const MapMakerOptions& options, Delivery deliver, bool sums);

  /// Simulates, destripes and judges a batch. After a stop signal it leaves out what can be spared.
  void work(const std::vector<int64_t>& realisations);

  /// Those done since the caller last absorbed them.
  Ensemble& finished() { return finished_; }
  /// Those that have failed since the caller last gathered them.
  Failures& failures() { return failures_; }
  int most_iterations() const { return most_iterations_; }
  double worst_residual() const { return worst_residual_; }
  /// Negative if none is known.
  double worst_map_error() const { return worst_map_error_; }
  /// The convergence of the latest solve.
  const std::vector<double>& history() const { return history_; }
  /// That of the first ill-posed realisation, if one was found.
  const OffsetNoise& offset_noise() const { return offset_noise_; }
  /// Adds what the latest realisation shows of the beams' accuracy and of the calibration.
  void describe_latest(Summary& summary) const;

 private:
  void work_on_batch(const std::vector<int64_t>& realisations);
  /// These two return how many were binned into `batch_`.
  std::size_t bin_in_turn(const std::vector<int64_t>& realisations);
  std::size_t bin_together(const std::vector<int64_t>& realisations);
  void complete(std::span<const int64_t> realisations, std::span<Destriping> batch);
  MappedScan& scan() { return analysis_.scan(); }
  JudgedRealisation finish(int64_t realisation, const Destriping& work);

  const Settings& settings_;
  Mission mission_;
  SimulationSetup setup_;
  RealisationAnalysis analysis_;
  Delivery deliver_;
  bool sums_;
  std::deque<SimulatedStreams> streams_;  ///< One for each realisation of a pass.
  Calibration calibration_;
  std::vector<Destriping> batch_;

  Ensemble finished_;
  Failures failures_;
  OffsetNoise offset_noise_;
  bool has_warned_ = false;  ///< Of a map that has not converged.
  int checks_left_ = 8;
  int most_iterations_ = 0;
  double worst_residual_ = 0, worst_map_error_ = -1;
  std::vector<double> history_;
};

/// `MappedScan::calibrate_truth`, for simulated streams that have been destriped into `work`. Collective.
void calibrate_simulated_truth(MappedScan& scan, const SimulationSetup& setup, const Replay& streams,
                               Destriping& work);

/// Writes the files that `mc.maps` asks for. Collective.
void write_realisation(const Settings::MonteCarlo& mc, const FileHeader& header, const OutputFolder& folder,
                       int64_t realisation, const Realisation& maps);

}  // namespace ringscan
