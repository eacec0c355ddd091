#include "run/pipeline/error_budget.hpp"

#include "analyse/spectra.hpp"
#include "base/log.hpp"
#include "base/timer.hpp"

namespace ringscan {
namespace {

void add_line_figures(const MappedScan& scan, const std::string& name, const SkyMap& map,
                      const Spectra& spectra, NamedResults& findings) {
  add_spectra("budget/" + name, map.grid, spectra, kEvenKinds, findings);
  std::array<double, 2> squares{};
  for (std::size_t i = 0; i < map.values.size(); ++i)
    squares[i % map.components == 0 ? 0 : 1] += std::isnan(map.values[i]) ? 0 : map.values[i] * map.values[i];
  scan.map_maker.comm().combine(squares);
  const double pixels = scan.coverage.observed_pixels;
  findings.estimates.push_back({"budget_" + name + "_i_uk", std::sqrt(squares[0] / pixels) / kMicro});
  if (map.components > 1)
    findings.estimates.push_back({"budget_" + name + "_qu_uk", std::sqrt(squares[1] / pixels / 2) / kMicro});
}

}  // namespace

ErrorBudget::ErrorBudget(SimulatedInput& input, MappedScan& scan, const TrueSky& sky)
    : input_(input), scan_(scan), sky_(sky) {
  const StageTimer timer("budget");
  for (const ErrorSource& cause : input.mission().error_sources()) sources_.push_back({cause});
  const auto ideal = input.make_streams(ErrorSources(), input.settings().destripe.subtract);
  Destriping work = std::move(map_batch(*ideal, std::array<int64_t, 1>{0}).front());
  ideal_ = std::move(work.destriped);
  ideal_equations_ = std::move(work.equations);
  sky_spectra_ = sky_spectra();
}

// A drawn sky's own spectrum is preferred, as it has neither the scatter nor the leakage of a measured one.
Spectra ErrorBudget::sky_spectra() {
  const Sky sky = input_.drawn_sky(0);
  const auto* drawn = std::get_if<DrawnSky>(&sky.model);
  if (drawn == nullptr) {
    const SkyMap map = input_.sky_without_dipole(scan_);
    const std::shared_ptr meter = scan_.spectra.meter(scan_.map_maker.comm(), map, map);
    return meter->of_sky(with_e_modes(*meter, map, sky_.e_modes.get()));
  }
  const Mission& mission = input_.mission();
  const int lmax = spectrum_lmax(ideal_.grid);
  const std::vector<double> window =
      beam_window(mission.smoothing_arcmin(mission.common_fwhm_arcmin()), lmax, 0);
  std::vector<double> values;
  const AngularSpectrum& spectrum = drawn->spectrum;
  for (const auto* column : {&spectrum.tt, &spectrum.ee, &spectrum.bb, &spectrum.te}) {
    for (int l = 0; l <= lmax; ++l)
      values.push_back(l < std::ssize(*column) ? (*column)[l] * std::pow(sky.to_units * window[l], 2) : 0);
    if (ideal_.components == 1) break;
  }
  return {std::move(values), {}};
}

std::vector<Destriping> ErrorBudget::map_batch(SimulatedStreams& streams,
                                               std::span<const int64_t> realisations) {
  std::vector<Destriping> batch(realisations.size());
  for (std::size_t k = 0; k < batch.size(); ++k) {
    scan_.begin_map(streams.replay(realisations[k]), batch[k]);
    if (scan_.calibrator || ideal_equations_.iterations == 0) continue;
    batch[k].equations.warm = true;
    batch[k].equations.scale = ideal_equations_.scale;
    batch[k].equations.solution = ideal_equations_.solution;
  }
  scan_.finish_maps(batch);
  return batch;
}

std::vector<BudgetLines::Line> ErrorBudget::map_line(Source& source, std::span<const int64_t> realisations) {
  std::vector<BudgetLines::Line> lines;
  if (!source.fixed) {
    const bool is_drawn = source.cause.is_drawn;
    const ErrorSources causes{source.cause};
    if (!source.streams) source.streams = input_.make_streams(causes, input_.settings().destripe.subtract);
    for (Destriping& work : map_batch(*source.streams, is_drawn ? realisations : realisations.first(1))) {
      lines.push_back({source.cause.name,
                       residual_map(scan_.map_maker.comm(), std::exchange(work, {}).destriped, ideal_),
                       errors_from(causes)});
    }
    if (!is_drawn || !input_.mission().many_realisations) source.streams.reset();
    if (!is_drawn) source.fixed = std::move(lines.front());
  }
  if (source.fixed) lines.assign(realisations.size(), *source.fixed);
  return lines;
}

std::vector<BudgetLines> ErrorBudget::map_lines(std::span<const int64_t> realisations) {
  const StageTimer timer("budget");
  std::vector<BudgetLines> batch(realisations.size(), {{}, sky_spectra_});
  Progress progress("the lines of the error budget", std::ssize(sources_));
  for (Source& source : sources_) {
    std::vector<BudgetLines::Line> lines = map_line(source, realisations);
    for (std::size_t k = 0; k < batch.size(); ++k) batch[k].lines.push_back(std::move(lines[k]));
    progress.advance();
  }
  for (BudgetLines& each : batch)
    each.lines.push_back({"map_making", residual_map(scan_.map_maker.comm(), ideal_, sky_.map),
                          MapErrors::noise, map_making_spectra_});
  return batch;
}

void add_error_budget(const MappedScan& scan, const TrueSky& sky, const SkyMap& destriped, BudgetLines lines,
                      NamedResults& findings) {
  const StageTimer timer("budget");
  const SkyMap total = residual_map(scan.map_maker.comm(), destriped, sky.map);
  const std::shared_ptr meter = scan.spectra.meter(scan.map_maker.comm(), total, total);
  const MapErrors all_errors = errors_of(sky.e_modes.get());
  SkyMap rest = total;
  for (const BudgetLines::Line& line : lines.lines)
    std::ranges::transform(rest.values, line.map.values, rest.values.begin(), std::minus());
  lines.lines.push_back({"rest", std::move(rest), all_errors});
  for (auto& [name, map, errors, spectra] : lines.lines) {
    if (!*spectra) *spectra = meter->of_residual(map, errors);
    add_line_figures(scan, name, map, **spectra, findings);
    findings.maps["budget/" + name] = std::move(map);
  }
  add_line_figures(scan, "total", total, meter->of_residual(total, all_errors), findings);
  add_spectra("budget/sky", total.grid, lines.sky_spectra, kEvenKinds, findings);
}

}  // namespace ringscan
