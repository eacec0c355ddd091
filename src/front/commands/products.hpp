#pragma once

#include "analyse/fitted_noise.hpp"
#include "io/output/realisation_files.hpp"
#include "run/campaign/job.hpp"

namespace ringscan {

/// The last steps of `run` and `destripe`, which stage what they find and add it to the summary. Collective.
struct Products {
  const Settings& settings;
  OutputFolder& folder;
  const FileHeader& header;
  MappedScan& scan;
  Summary& summary;
  Findings findings{};  ///< For maps.h5.

  /// The estimators, any spectra, and the maps.
  void add_maps(const Destriping& work, const RingLayout& layout);
  void add_calibration(const Calibration& calibration);
  void add_noise(std::span<const NoiseEstimate> estimates);
  /// Those of `map.splits`.
  void add_null_tests(const MapMakerOptions& options, const NullTestData& data);
};

}  // namespace ringscan
