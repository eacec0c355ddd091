#include "run/campaign/error_budget.hpp"

#include "analyse/spectra.hpp"
#include "base/log.hpp"
#include "base/timer.hpp"
#include "run/campaign/e_mode_observer.hpp"
#include "simulate/effects/effects.hpp"
#include "sphere/harmonics/power_spectrum.hpp"

namespace ringscan {

ErrorBudget::ErrorBudget(const SimulationSetup& setup, MappedScan& scan, const Sky& sky)
    : setup_(setup), scan_(scan) {
  const StageTimer timer("budget");
  const Causes on = setup.mission.causes();
  for (std::size_t k = 0; k < Causes::kMost; ++k) {
    if (on.has(static_cast<Cause>(k))) lines_.push_back({static_cast<Cause>(k)});
  }
  SimulatedStreams ideal(setup, Causes());
  ideal_ = ideal.map_with(scan, 0);
  sky_spectrum_ = sky_spectrum(setup, sky);
}

// A drawn sky's own spectrum has neither the scatter nor the leakage of a measured one.
Spectra ErrorBudget::sky_spectrum(const SimulationSetup& setup, const Sky& sky) {
  const auto* drawn = std::get_if<DrawnSky>(&sky.model);
  if (drawn == nullptr) {
    DipoleSubtraction alone(setup.observation, setup.mission.dipole ? Subtracted::dipole : Subtracted::none);
    const SkyMap map = scan_.average(alone);
    const SpectrumMeter meter(setup.comm, map);
    return meter.of_sky(with_e_modes(meter, map, scan_.e_modes.get()));
  }
  const int lmax = spectrum_lmax(ideal_.grid);
  const double fwhm_arcmin = setup.mission.smoothing_arcmin(setup.mission.common_fwhm_arcmin());
  const std::vector<double> window = beam_window(fwhm_arcmin, lmax, 0);
  std::vector<double> values;
  const AngularSpectrum& spectrum = drawn->spectrum;
  for (const auto* column : {&spectrum.tt, &spectrum.ee, &spectrum.bb, &spectrum.te}) {
    for (int l = 0; l <= lmax; ++l)
      values.push_back(l < std::ssize(*column) ? (*column)[l] * std::pow(sky.to_units * window[l], 2) : 0);
    if (ideal_.components == 1) break;
  }
  return {std::move(values), {}};
}

void ErrorBudget::add_figures(const std::string& name, const SkyMap& map, const Spectra& spectra,
                              Findings& findings) const {
  const Comm& comm = scan_.map_maker.comm();
  add_spectra("budget/" + name, map.grid, spectra, kEvenKinds, findings);
  std::array<double, 2> squares{};
  for (std::size_t i = 0; i < map.values.size(); ++i)
    squares[i % map.components == 0 ? 0 : 1] += std::isnan(map.values[i]) ? 0 : map.values[i] * map.values[i];
  comm.combine(squares);
  const double pixels = scan_.coverage.observed_pixels;
  findings.estimates.push_back({"budget_" + name + "_i_uk", std::sqrt(squares[0] / pixels) / kMicro});
  if (map.components > 1)
    findings.estimates.push_back({"budget_" + name + "_qu_uk", std::sqrt(squares[1] / pixels / 2) / kMicro});
}

void ErrorBudget::add(int64_t realisation, const SkyMap& destriped, Findings& findings) {
  const StageTimer timer("budget");
  const Comm& comm = scan_.map_maker.comm();
  const SkyMap total = residual_map(comm, destriped, scan_.sky);
  const SpectrumMeter meter(comm, total);
  const MapErrors all_errors = errors_of(scan_.e_modes.get());
  SkyMap rest = total;
  const auto add_line = [&](const std::string& name, SkyMap map, MapErrors errors) {
    add_figures(name, map, meter.of_residual(map, errors), findings);
    std::ranges::transform(rest.values, map.values, rest.values.begin(), std::minus());
    findings.maps["budget/" + name] = std::move(map);
  };
  Progress progress("the lines of the error budget", std::ssize(lines_));
  for (Line& line : lines_) {
    if (!line.fixed && !line.streams)
      line.streams = std::make_unique<SimulatedStreams>(setup_, Causes::only(line.cause));
    SkyMap map =
        line.fixed ? *line.fixed : residual_map(comm, line.streams->map_with(scan_, realisation), ideal_);
    if (line.cause == Cause::beam || line.cause == Cause::polarisation) line.fixed = map;
    if (line.fixed || !setup_.mission.many_realisations) line.streams.reset();
    add_line(setup_.mission.systematics.name_of(line.cause), std::move(map),
             errors_from(Causes::only(line.cause)));
    progress.advance();
  }
  add_line("map_making", residual_map(comm, ideal_, scan_.sky), MapErrors::noise);
  add_line("rest", rest, all_errors);
  add_figures("total", total, meter.of_residual(total, all_errors), findings);
  add_spectra("budget/sky", total.grid, sky_spectrum_, kEvenKinds, findings);
}

void add_true_gains(const Mission& mission, int64_t realisation, const Calibration& calibration,
                    Findings& findings) {
  if (calibration.gains.empty()) return;
  Findings::Table table{findings.tables.at("gains").shape,
                        true_gains(mission, realisation, calibration.period_edges_s)};
  findings.tables["true_gains"] = table;
  double sum = 0, fixed = 0;
  for (std::size_t i = 0; i < table.values.size(); ++i) {
    sum += std::isnan(calibration.gains[i]) ? 0 : table.values[i];
    fixed += std::isnan(calibration.gains[i]) ? 0 : 1;
  }
  const double held_scale = std::isnan(calibration.scale_error) ? sum / fixed : 1;
  for (std::size_t i = 0; i < table.values.size(); ++i)
    table.values[i] = calibration.gains[i] - table.values[i] / held_scale;
  findings.tables["gain_misses"] = std::move(table);
}

}  // namespace ringscan
