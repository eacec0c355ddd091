#pragma once

#include "io/streams/conventions.hpp"
#include "model/instrument/detector.hpp"

namespace ringscan {

/// What every rank knows of the stream files before it reads its share.
struct StreamsSurvey : streams::Conventions {
  std::vector<streams::FileSummary> files{};  ///< In order of time.
  std::vector<Detector> detectors{};          ///< The usable ones, with their names and spectra.
  FlagOptions flags{};
  int64_t samples = 0;
  bool simulated = false;       ///< Every file has W and G.
  bool sigma_known = false;     ///< If not, every E is 1.
  bool has_spectra = true;      ///< The files state every detector's.
  bool converts_units = false;  ///< Or needs a frequency for the dipole.

  /// Ring files follow each other in time. A continuous scan has no rings.
  int64_t rings = 0;
  int64_t samples_per_ring = 0;
  int64_t baselines_per_ring = 0;
  double spin_period_s = 0;
};

/// Checks files in any of the layouts of docs/input.md, and logs how they were understood. Collective.
StreamsSurvey survey_streams(const Comm& comm, const StreamsRequest& request);

/// That of a file of rings.
double spin_period_s(const streams::FileSummary& file, const StreamsRequest& request);
/// That of a continuous scan, in samples; zero where each piece is one baseline. Throws `InputError`.
int64_t baseline_length(const streams::FileSummary& file, const StreamsRequest& request);

}  // namespace ringscan
