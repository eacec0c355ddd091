#pragma once

#include "run/campaign/simulated_streams.hpp"
#include "simulate/sky.hpp"
#include "sphere/harmonics/power_spectrum.hpp"

namespace ringscan {

/// Parts the error of a map by its causes. A cause's line is what it alone changes in the map of the ideal
/// signal, through the whole chain. Construction and `add` are collective.
class ErrorBudget {
 public:
  /// `sky` is needed only if it is drawn. The first two must outlive it.
  ErrorBudget(const SimulationSetup& setup, MappedScan& scan, const Sky& sky);

  /// Adds the lines of a realisation, whose map with all causes is `destriped`.
  void add(int64_t realisation, const SkyMap& destriped, Findings& findings);

 private:
  struct Line {
    Cause cause;
    std::unique_ptr<SimulatedStreams> streams{};  ///< Kept for as long as more realisations need it.
    std::optional<SkyMap> fixed{};                ///< The map of a cause that draws nothing.
  };

  Spectra sky_spectrum(const SimulationSetup& setup, const Sky& sky);
  void add_figures(const std::string& name, const SkyMap& map, const Spectra& spectra,
                   Findings& findings) const;

  const SimulationSetup& setup_;
  MappedScan& scan_;
  std::vector<Line> lines_;
  SkyMap ideal_;
  Spectra sky_spectrum_;
};

/// Adds the true gains beside those that were fitted to a realisation.
void add_true_gains(const Mission& mission, int64_t realisation, const Calibration& calibration,
                    Findings& findings);

}  // namespace ringscan
