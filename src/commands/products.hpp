#pragma once

#include "campaign/job.hpp"
#include "output/realisation_files.hpp"

namespace ringscan {

/// The last steps of `run` and `destripe`, which stage what they find and add it to the summary. Collective.
struct Products {
  const Settings& settings;
  OutputFolder& folder;
  const FileHeader& header;
  MappedScan& scan;
  Summary& summary;

  /// The estimators, any spectra, and the maps.
  void add_maps(const Destriping& work, const RingLayout& layout, const Findings& findings) const;
  /// Gives the tables for maps.h5.
  Findings add_calibration(const Calibration& calibration) const;
  /// Those of `map.splits`.
  void add_null_tests(const MapMakerOptions& options, const NullTestData& data) const;
};

}  // namespace ringscan
