#pragma once

#include "analyse/ensemble.hpp"
#include "io/output/failures.hpp"
#include "io/output/map_files.hpp"
#include "io/text/summary.hpp"

namespace ringscan {

/// Among the findings of a realisation whose gains have set its weights: its own sensitivity.
inline constexpr const char* kOwnSensitivity = "own_sensitivity";

/// All that a Monte Carlo needs to go on, or to be merged. Maps lie on even slabs, so the file does not
/// depend on the ranks that wrote it.
struct Checkpoint {
  FileHeader header;
  Summary identity;     ///< Every setting that decides the results, by key.
  Summary description;  ///< What summary.json says of the scan, and of the `Failures`.
  Slab requested;       ///< The realisations that the job was asked for.
  SkyMap hits;
  SkyMap sensitivity;
  SkyMap sky;
  std::vector<double> sky_spectrum;  ///< Empty unless spectra are kept.
  Ensemble ensemble;

  /// The rms of the realisations' own, if they have any, and else `sensitivity`.
  SkyMap typical_sensitivity() const;
};

/// The older file stays whole until the new one is on the disk. Collective, like the other two.
void write_checkpoint(const Comm& comm, const std::filesystem::path& path, const Checkpoint& checkpoint);
Checkpoint read_checkpoint(const Comm& comm, const std::filesystem::path& path);

/// mc.h5: the estimators, and the means and scatters that follow from the sums.
void write_ensemble_file(const Comm& comm, const std::filesystem::path& path, const Checkpoint& checkpoint);

}  // namespace ringscan
