#pragma once

#include "analyse/fitted_noise.hpp"
#include "analyse/null_tests.hpp"
#include "run/campaign/error_budget.hpp"
#include "run/settings/settings.hpp"

namespace ringscan {

/// What a Monte Carlo does around each realisation, as its settings ask: a sky or weights of its own before,
/// and null tests, the budget and the signal's spectra after. All calls but the accessors are collective.
class RealisationAnalysis {
 public:
  /// All must outlive it. `options` are those of `scan`.
  RealisationAnalysis(const Settings& settings, const SimulationSetup& setup, MappedScan& scan,
                      MapMakerOptions options);

  /// Turns the observation to the realisation's sky. True if simulators must be made anew.
  bool show_sky(int64_t realisation);
  /// Fits the realisation's noise, and maps its sky.
  void prepare(int64_t realisation, SimulatedStreams& streams);
  void add_findings(int64_t realisation, SimulatedStreams& streams, const SkyMap& destriped,
                    Findings& findings);

  /// That of the latest realisation.
  MappedScan& scan() { return own_scan_ ? *own_scan_ : shared_scan_; }

 private:
  SkyMap signal_map(int64_t realisation);

  const Settings& settings_;
  const SimulationSetup& setup_;
  MappedScan& shared_scan_;
  MapMakerOptions options_;
  Sky sky_;
  KnownEModes::Observer e_modes_;
  Findings of_sky_;  ///< Why the spectra of the scan's first sky have NaN.
  SimulationSetup without_dipole_;
  std::vector<NoiseEstimate> noise_;
  std::optional<MappedScan> own_scan_;
  int64_t weighings_ = 0;  ///< Of the scan, when the next two were made.
  std::optional<NullTester> nulls_;
  std::optional<ErrorBudget> budget_;
};

}  // namespace ringscan
