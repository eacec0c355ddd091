#include "analysis/fitted_noise.hpp"

#include "calibration/calibrator.hpp"
#include "core/log.hpp"
#include "core/units.hpp"

namespace ringscan {
namespace {

// A stated noise is that of the raw streams, so the fit to a detector's calibrated ones gets its mean gain
// back.
void restore_gain(const Calibration& calibration, std::size_t detector, NoiseEstimate& estimate) {
  const std::size_t periods = calibration.period_edges_s.size() - 1;
  double weighed = 0, beyond_weights = 0, fixed = 0;
  for (std::size_t i = detector * periods; i < (detector + 1) * periods; ++i) {
    weighed += calibration.gains_in_weights[i] / static_cast<double>(periods);
    if (std::isnan(calibration.gains[i])) continue;
    beyond_weights += calibration.gains[i] / calibration.gains_in_weights[i];
    ++fixed;
  }
  const double factor = fixed > 0 ? beyond_weights / fixed : 1;
  estimate.stated_sigma *= weighed;
  estimate.fit.noise.scale *= factor;
  for (std::vector<double>* powers : {&estimate.fit.power, &estimate.fit.model}) {
    for (double& power : *powers) power *= factor * factor;
  }
}

}  // namespace

std::vector<NoiseEstimate> fit_noise(const Comm& comm, const Replay& replay,
                                     std::span<const Detector> detectors,
                                     const CalibrationOptions& calibration, Housekeeping& housekeeping,
                                     MapMakerOptions& options) {
  std::vector<std::string> names(detectors.size());
  std::ranges::transform(detectors, names.begin(), &Detector::name);
  options.noise.clear();
  std::optional<MapMaker> map_maker;
  std::optional<Calibrator> calibrator;
  Calibration found;
  if (calibration.any()) {
    const Reweigh build = [&](SampleSource& source) { map_maker.emplace(comm, source, options); };
    build(replay());
    Destriping work;
    found = calibrator.emplace(*map_maker, options, calibration, housekeeping)
                .fit(replay, NAN, work, false, build);
  }
  const Replay corrected = [&]() -> SampleSource& {
    return calibrator ? calibrator->correcting(replay()) : replay();
  };
  std::vector<NoiseEstimate> estimates = estimate_noise(comm, corrected, options, names);
  for (std::size_t d = 0; d < names.size() && calibration.calibrates(); ++d)
    restore_gain(found, d, estimates[d]);
  for (const NoiseEstimate& each : estimates) options.noise.push_back(each.fit.noise);
  return estimates;
}

std::vector<Estimate> figures_of(const NoiseEstimate& estimate) {
  const auto [scale_error, knee_error, slope_error] = estimate.fit.errors;
  const NoiseSpectrum& spectrum = estimate.fit.noise.spectrum;
  const double sigma_uk = estimate.sigma() / kMicro;
  return {{"sigma_uk", sigma_uk},
          {"sigma_uk_error", sigma_uk * scale_error},
          {"knee_hz", spectrum.knee_hz},
          {"knee_hz_error", spectrum.knee_hz * knee_error},
          {"slope", spectrum.knee_hz > 0 ? spectrum.slope : NAN},
          {"slope_error", slope_error},
          {"net_uk_sqrt_s", sigma_uk * std::sqrt(estimate.sample_time_s)},
          {"chi2", estimate.fit.chi2}};
}

void add_noise_tables(std::span<const NoiseEstimate> estimates, Findings& findings) {
  for (const NoiseEstimate& each : estimates) {
    const auto append = [&](const std::string& name, std::vector<int64_t> shape, double value) {
      Findings::Table& table = findings.tables["noise/" + name];
      table.shape = std::move(shape);
      table.values.push_back(value);
    };
    for (const Estimate& figure : figures_of(each))
      append(figure.name, {std::ssize(estimates)}, figure.value);
    const std::vector shape{std::ssize(estimates), std::ssize(each.bands)};
    const double to_density = 2 * each.sample_time_s * each.stated_sigma * each.stated_sigma;
    for (std::size_t b = 0; b < each.bands.size(); ++b) {
      append("frequency_hz", shape, each.bands[b].modes > 0 ? each.bands[b].frequency_hz : NAN);
      append("modes", shape, each.bands[b].modes);
      append("power", shape, to_density * each.fit.power[b]);
      append("model", shape, to_density * each.fit.model[b]);
    }
  }
}

void warn_of_fits(std::span<const NoiseEstimate> estimates, const Timeline& timeline) {
  constexpr double kPoorChi2 = 3;
  for (const NoiseEstimate& each : estimates) {
    if (each.fit.noise.spectrum.knee_hz == 0)
      log_warning(
          fmt::format("the noise of '{}' shows no 1/f part, so it is weighed with a knee of 0", each.name));
    if (each.fit.chi2 > kPoorChi2) {
      log_warning(fmt::format(
          "a white level, a knee and a slope do not describe the noise of '{}': chi2 is {:.3g} a "
          "band, so their errors are too small. Look in the report's spectrum for lines, for steps "
          "in the streams' level, or for sky that finer crossings, a mask or destripe.subtract "
          "would remove",
          each.name, each.fit.chi2));
    }
  }
  if (!estimates.empty() && !timeline.segments.empty() && !timeline.segments.front().common.is_white())
    log_warning("destripe.noise = estimate counts the common mode as part of each detector's own noise");
}

}  // namespace ringscan
