#pragma once

#include "io/streams/conventions.hpp"
#include "model/instrument/detector.hpp"

namespace ringscan {

/// Holds what every rank knows of the stream files before it reads its share.
struct StreamsSurvey : streams::Conventions {
  std::vector<streams::FileSummary> files{};  ///< The files are in order of time.
  std::vector<Detector> detectors{};  ///< These are the usable detectors, with their names and spectra.
  FlagOptions flags{};
  int64_t samples = 0;
  bool simulated = false;       ///< Every file has /white and /sky.
  bool sigma_known = false;     ///< If this is false, every sample's white noise is taken to be 1.
  bool has_spectra = true;      ///< The files state every detector's noise spectrum.
  bool converts_units = false;  ///< A unit or the dipole depends on the frequency.

  /// The rings are counted through all files, which follow each other in time. A continuous scan has no
  /// rings.
  int64_t rings = 0;
  int64_t samples_per_ring = 0;
  int64_t baselines_per_ring = 0;
  double spin_period_s = 0;
};

/// Checks files in any of the layouts of docs/input.md, and logs how they were understood. Every rank must
/// call it.
StreamsSurvey survey_streams(const Comm& comm, const StreamsRequest& request);

/// Returns the spin period of a file of rings. It follows from the file's sample time unless the user gave
/// one.
double spin_period_s(const streams::FileSummary& file, const StreamsRequest& request);
/// Returns the samples in a baseline of a continuous scan, or 0 if each piece is one baseline. It throws
/// `InputError` if the settings give no length.
int64_t baseline_length(const streams::FileSummary& file, const StreamsRequest& request);

}  // namespace ringscan
