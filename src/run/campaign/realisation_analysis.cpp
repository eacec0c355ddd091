#include "run/campaign/realisation_analysis.hpp"

#include "analyse/spectra.hpp"
#include "analyse/transfer.hpp"
#include "run/campaign/e_mode_observer.hpp"
#include "run/campaign/job.hpp"
#include "run/settings/options.hpp"

namespace ringscan {

RealisationAnalysis::RealisationAnalysis(const Settings& settings, const SimulationSetup& setup,
                                         MappedScan& scan, MapMakerOptions options)
    : settings_(settings),
      setup_(setup),
      shared_scan_(scan),
      options_(std::move(options)),
      sky_(settings.output.budget || settings.mc.skies ? load_drawn_sky(setup.comm, settings) : Sky()),
      without_dipole_(setup) {
  without_dipole_.subtracted = setup.mission.dipole ? Subtracted::dipole : Subtracted::none;
  e_modes_ = e_mode_observer(setup.comm, settings, 0);
  know_e_modes(scan, settings, e_modes_);
  // A Monte Carlo measures its sky's spectra once, but sums the reasons for their NaN with all the others.
  if (settings.mc.spectra && scan.coverage.sky_percent < 100)
    sky_spectra(setup.comm, scan.sky, scan.e_modes.get(), of_sky_);
}

bool RealisationAnalysis::show_sky(int64_t realisation) {
  if (!settings_.mc.skies) return false;
  budget_.reset();
  setup_.observation.show(setup_.comm, sky_of_realisation(sky_, settings_, realisation));
  return setup_.mission.causes().are_optical();
}

void RealisationAnalysis::prepare(int64_t realisation, SimulatedStreams& streams) {
  Observation& observation = setup_.observation;
  if (settings_.destripe.estimates_noise) {
    const bool is_first = noise_.empty();
    const CalibrationOptions calibration = calibration_options(settings_);
    budget_.reset();
    nulls_.reset();
    own_scan_.reset();
    noise_ = streams.fit_noise(realisation, calibration, options_);
    if (is_first) warn_of_fits(noise_, observation.timeline());
    own_scan_.emplace(setup_.comm, observation, options_, is_first)
        .calibrate_with(options_, calibration, observation);
  }
  if (!settings_.mc.skies && !own_scan_) return;
  show_fixed_sky(scan(), observation, setup_.subtracted);
  if (settings_.mc.skies) e_modes_ = e_mode_observer(setup_.comm, settings_, realisation);
  scan().e_modes.reset();
  know_e_modes(scan(), settings_, e_modes_);
}

// It has the effects that change the signal, and none that only add to it.
SkyMap RealisationAnalysis::signal_map(int64_t realisation) {
  Causes causes = Causes::all();
  for (const Cause added : {Cause::white, Cause::correlated, Cause::common, Cause::pickup})
    causes.set(added, false);
  const bool keeps_dipole = settings_.calibration_days > 0 && setup_.subtracted != Subtracted::dipole;
  SkyMap map =
      SimulatedStreams(keeps_dipole ? setup_ : without_dipole_, causes).map_with(scan(), realisation);
  if (!keeps_dipole) return map;
  DipoleSubtraction alone(setup_.observation, Subtracted::dipole);
  return residual_map(setup_.comm, map, residual_map(setup_.comm, scan().sky, scan().average(alone)));
}

void RealisationAnalysis::add_findings(int64_t realisation, SimulatedStreams& streams,
                                       const SkyMap& destriped, Findings& findings) {
  add_noise_tables(noise_, findings);
  if (std::exchange(weighings_, scan().weighings()) != scan().weighings()) {
    nulls_.reset();
    budget_.reset();
  }
  findings.tables.insert(of_sky_.tables.begin(), of_sky_.tables.end());
  for (const Split split : settings_.map.splits) {
    if (!nulls_) nulls_.emplace(scan(), options_, !own_scan_);
    const NullTest test = nulls_->make(split, streams.null_test_data(realisation));
    std::ranges::copy(estimates_of(test), std::back_inserter(findings.estimates));
    if (settings_.mc.spectra) add_null_spectra(setup_.comm, test, findings);
  }
  if (settings_.output.budget) {
    if (!budget_) budget_.emplace(setup_, scan(), sky_);
    budget_->add(realisation, destriped, findings);
  }
  if (!settings_.mc.skies) return;
  const HarmonicsSource sky =
      *sky_of_realisation(sky_, settings_, realisation).harmonics(settings_.map.polarised);
  add_signal_spectra(setup_.comm, sky, sky_.to_units, signal_map(realisation), scan().e_modes.get(),
                     setup_.mission.interpolate, findings);
}

}  // namespace ringscan
