#include "analysis/fitted_noise.hpp"

#include "calibration/calibrator.hpp"
#include "calibration/fit_failure.hpp"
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

constexpr double kPoorChi2 = 3;

std::vector<NoiseEstimate> estimate_after(const CalibrationOptions& calibration, const Comm& comm,
                                          const Replay& replay, const std::vector<std::string>& names,
                                          Housekeeping& housekeeping, const MapMakerOptions& options) {
  if (!calibration.any()) return estimate_noise(comm, replay, housekeeping, options, names);
  std::optional<MapMaker> map_maker;
  const Reweigh build = [&](SampleSource& source) { map_maker.emplace(comm, source, options); };
  build(replay());
  Calibrator calibrator(*map_maker, options, calibration, housekeeping);
  Destriping work;
  const Calibration found = calibrator.fit(replay, NAN, work, false, build);
  const Replay corrected = [&]() -> SampleSource& { return calibrator.correcting(replay()); };
  std::vector<NoiseEstimate> estimates = estimate_noise(comm, corrected, housekeeping, options, names);
  for (std::size_t d = 0; d < names.size() && calibration.calibrates(); ++d)
    restore_gain(found, d, estimates[d]);
  return estimates;
}

// Adds the templates of each rotor whose angle the streams know and that turns.
CalibrationOptions with_all_rotors(CalibrationOptions calibration, const Comm& comm, const Timeline& timeline,
                                   Housekeeping& housekeeping) {
  for (const Rotor rotor : {Rotor::spin, Rotor::plate}) {
    bool is_known = true, turns = false;
    comm.together([&] {
      try {
        for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
          const std::span cosine = housekeeping.phases(k, rotor).cosine;
          turns = turns || std::ranges::adjacent_find(cosine, std::not_equal_to()) != cosine.end();
        }
      } catch (const InputError&) {
        is_known = false;
      }
    });
    if (!comm.any(!is_known) && comm.any(turns) && std::ranges::count(calibration.rotors, rotor) == 0)
      calibration.rotors.push_back(rotor);
  }
  return calibration;
}

bool may_hold_pickup(const NoiseEstimate& estimate) {
  return !std::isnan(estimate.line_hz) || estimate.fit.chi2 > kPoorChi2;
}

}  // namespace

std::vector<NoiseEstimate> fit_noise(const Comm& comm, const Replay& replay,
                                     std::span<const Detector> detectors,
                                     const CalibrationOptions& calibration, Housekeeping& housekeeping,
                                     MapMakerOptions& options) {
  std::vector<std::string> names(detectors.size());
  std::ranges::transform(detectors, names.begin(), &Detector::name);
  options.noise.clear();
  std::vector<NoiseEstimate> estimates;
  std::exception_ptr failure;
  try {
    estimates = estimate_after(calibration, comm, replay, names, housekeeping, options);
  } catch (const FitFailure&) {
    failure = std::current_exception();
  }

  // Pickup may be too slow to show as a line in one segment, and the map takes up a part of it. So where
  // there are signs of it, it is fitted together with the map.
  if (failure || std::ranges::any_of(estimates, may_hold_pickup)) {
    const CalibrationOptions wider = with_all_rotors(calibration, comm, replay().timeline(), housekeeping);
    if (wider.rotors.size() > calibration.rotors.size() && Calibrator::can_fit(wider, std::ssize(names))) {
      MapMakerOptions for_templates = options;
      for_templates.weights = CrossingWeights::ml;
      try {
        std::vector<NoiseEstimate> cleaned =
            estimate_after(wider, comm, replay, names, housekeeping, for_templates);
        for (std::size_t d = 0; d < estimates.size(); ++d) {
          if (!std::isnan(estimates[d].line_hz)) cleaned[d].line_hz = estimates[d].line_hz;
        }
        estimates = std::move(cleaned);
        failure = nullptr;
      } catch (const FitFailure& error) {
        if (!failure) log_line(fmt::format("the noise is fitted without templates, as {}", error.what()));
      }
    }
  }
  if (failure) std::rethrow_exception(failure);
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
          {"chi2", estimate.fit.chi2},
          {"roll_off_hz", estimate.fit.roll_off.half_power_hz()},
          {"line_hz", estimate.line_hz}};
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
  for (const NoiseEstimate& each : estimates) {
    if (each.fit.noise.spectrum.knee_hz == 0)
      log_warning(
          fmt::format("the noise of '{}' shows no 1/f part, so it is weighed with a knee of 0", each.name));
    if (!std::isnan(each.line_hz)) {
      log_warning(fmt::format(
          "the streams of '{}' have lines, the strongest near {:.3g} Hz. They are kept out of the fit of the "
          "noise, but not out of the map; destripe.templates removes those of the spin and the plate",
          each.name, each.line_hz));
    }
    if (each.fit.chi2 > kPoorChi2) {
      log_warning(
          fmt::format("a white level, a knee and a slope do not describe the noise of '{}': chi2 is {:.3g} a "
                      "band, so their errors are too small. Look in the report's spectrum for steps in the "
                      "level within a file, or for sky that finer crossings, a mask or destripe.subtract "
                      "would remove",
                      each.name, each.fit.chi2));
    }
  }
  if (!estimates.empty() && !timeline.segments.empty() && !timeline.segments.front().common.is_white())
    log_warning("destripe.noise = estimate counts the common mode as part of each detector's own noise");
}

}  // namespace ringscan
