#pragma once

#include "analyse/ensemble.hpp"
#include "io/output/failed_realisations.hpp"
#include "io/output/map_files.hpp"
#include "io/text/summary.hpp"

namespace ringscan {

/// A realisation whose fitted gains have set its weights lists its own sensitivity map under this name in its
/// `NamedResults`.
inline constexpr const char* kOwnSensitivity = "own_sensitivity";

/// Holds all that a Monte Carlo needs to be resumed or merged. The maps lie on even slabs, and the file does
/// not depend on the ranks that wrote it.
struct Checkpoint {
  FileHeader header;
  Summary identity;     ///< This holds every setting that decides the results, by key.
  Summary description;  ///< This holds what summary.json says of the scan and of the `FailedRealisations`.
  Slab requested;       ///< The job was asked for these realisations.
  SkyMap hits;
  SkyMap sensitivity;
  SkyMap sky;
  std::vector<double> sky_spectrum;  ///< This is empty unless spectra are kept.
  Ensemble ensemble;

  /// Returns the rms of the realisations' own sensitivity maps if they have any, and otherwise `sensitivity`.
  SkyMap typical_sensitivity() const;
};

/// Writes a checkpoint. An older file stays whole until the new one is on the disk. Every rank must call it.
void write_checkpoint(const Comm& comm, const std::filesystem::path& path, const Checkpoint& checkpoint);
/// Reads a checkpoint, and refuses one that does not match its checksum. Every rank must call it.
Checkpoint read_checkpoint(const Comm& comm, const std::filesystem::path& path);

/// Writes mc.h5, which holds the estimators and the means and scatters that follow from the sums. Every rank
/// must call it.
void write_ensemble_file(const Comm& comm, const std::filesystem::path& path, const Checkpoint& checkpoint);

}  // namespace ringscan
