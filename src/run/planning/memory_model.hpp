#pragma once

#include "io/streams/survey.hpp"
#include "run/planning/footprint.hpp"
#include "run/planning/optics_load.hpp"
#include "run/settings/settings.hpp"
#include "simulate/sky.hpp"
#include "solve/map_maker.hpp"

namespace ringscan {

/// What a rank takes before it holds any data: MPI, PETSc and the other libraries.
inline constexpr double kProgramBytes = 55e6;

/// Predicts the sizes of a job. Not collective; construction throws `InputError`.
class MemoryModel {
 public:
  /// `command` is `run`, `simulate` or `mc`.
  MemoryModel(Settings settings, Command command);
  /// For `destripe`. It reads the first part of the files.
  MemoryModel(Settings settings, const StreamsRequest& request, const StreamsSurvey& survey, int ranks);

  const Settings& settings() const { return settings_; }
  const Mission& mission() const { return mission_; }
  Command command() const { return command_; }
  const Footprint& crossings() const { return crossings_; }
  const std::vector<NoiseModel>& noise() const { return noise_; }
  double samples() const { return samples_; }
  int64_t baselines() const { return baselines_; }
  /// The number of amplitudes that the map-maker solves for. Under the optimal method it is an estimate.
  int64_t unknowns() const {
    return harmonics_share_ > 0 ? std::llround(harmonics_share_ * samples_) : baselines_;
  }
  /// Whether gains or templates are fitted, in rounds of map-making.
  bool calibrates() const { return calibration_.any() && command_ != Command::simulate; }
  double matrix_entries() const;
  double samples_on_busiest(int ranks) const;
  /// One for each Stokes parameter of each crossing pixel that its samples touch.
  double pixel_sums_on_busiest(int ranks) const;

  /// The peak of the busiest of `ranks`, without `kProgramBytes`. `solver_bytes` is the matrix or its
  /// factor, and `batch` the number of realisations under way.
  double data_bytes(int ranks, double solver_bytes, int batch, CrossingLayout layout) const;
  double disk_bytes() const;

 private:
  TableLoad table_load(const Footprint& footprint, int ranks) const;
  /// With the two that every budget has; 0 without one.
  double budget_lines() const;
  double rings_on_busiest(int ranks) const;
  /// For this many different values of E.
  void count_tables(std::size_t sigmas);

  Settings settings_;
  Mission mission_;
  SkySize sky_;
  Command command_;
  CalibrationOptions calibration_;
  OpticsLoad optics_;
  double duration_s_ = 0;
  double samples_ = 0;
  int64_t baselines_ = 0;
  double segments_ = 0;
  bool averaged_ = false;
  double probed_parts_ = 0;  ///< Of files, where they stand for rings.
  double value_bytes_ = 0;   ///< That files may keep for each sample.
  Footprint map_;
  Footprint crossings_;
  std::vector<NoiseModel> noise_;
  double harmonics_share_ = 0;  ///< The unknowns of the optimal method, for each sample.
  int own_tables_ = 0;          ///< Of the crossings, beside the map's.
  bool uniform_ = true;
  bool sample_sigmas_ = false;
};

}  // namespace ringscan
