#pragma once

#include "pipeline/footprint.hpp"
#include "simulation/correlated_noise.hpp"

namespace ringscan {

/// What a rank takes before it holds any data: MPI, PETSc and the other libraries.
inline constexpr double kProgramBytes = 55e6;

/// Predicts the sizes of a simulated job. Not collective; construction throws `InputError`.
class MemoryModel {
 public:
  /// `command` is `run`, `simulate` or `mc`.
  MemoryModel(Settings settings, Command command);

  const Settings& settings() const { return settings_; }
  Command command() const { return command_; }
  const Footprint& crossings() const { return crossings_; }
  const std::vector<NoiseModel>& noise() const { return noise_; }
  double samples() const;
  int64_t baselines() const;
  double matrix_entries() const;
  double samples_on_busiest(int ranks) const;

  /// The peak of the busiest of `ranks`, without `kProgramBytes`. `solver_bytes` is the matrix or its
  /// factor, and `batch` the number of realisations under way.
  double data_bytes(int ranks, double solver_bytes, int batch) const;
  double assembled_bytes(int ranks) const;
  double disk_bytes() const;

 private:
  struct TableBytes {
    double kept;
    double building;  ///< Added while it is built.
    double binning;   ///< Added once streams pass through it.
  };
  TableBytes table_bytes(const Footprint& footprint, int ranks) const;
  double rings_on_busiest(int ranks) const;
  /// The unknowns of the optimal method, for each sample.
  double harmonics_share() const;

  Settings settings_;
  Command command_;
  Footprint map_;
  Footprint crossings_;
  std::vector<NoiseModel> noise_;
  int own_tables_ = 0;  ///< Of the crossings, beside the map's.
  bool uniform_ = true;
  bool sample_sigmas_ = false;
};

}  // namespace ringscan
