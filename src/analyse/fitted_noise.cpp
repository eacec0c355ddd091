#include "analyse/fitted_noise.hpp"

#include "base/log.hpp"
#include "base/units.hpp"
#include "solve/calibration/calibrator.hpp"
#include "solve/calibration/fit_failure.hpp"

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

class SkySubtraction final : public SourceFilter {
 public:
  SkySubtraction(SampleSource& streams, const KnownSky& sky) : SourceFilter(streams), sky_(sky) {}

  Values values(std::size_t segment) override {
    // The sky may come from the same source, whose values last only until the next call.
    const auto subtract = [&]<class T>(const SegmentValues<T>& total) -> Values {
      Array<T>& rest = std::get<Array<T>>(rest_);
      rest.resize(total.first.size());
      std::copy_n(total.first.data(), rest.size(), rest.data());
      const auto subtract_sky = [&](const auto& sky) {
        std::ranges::transform(rest, sky.first, rest.begin(),
                               [](T value, auto own) { return static_cast<T>(value - own); });
      };
      std::visit(subtract_sky, sky_(segment));
      return SegmentValues<T>{rest};
    };
    return std::visit(subtract, SourceFilter::values(segment));
  }

 private:
  const KnownSky& sky_;
  std::tuple<Array<float>, Array<double>> rest_;
};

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

// Adds the templates of each rotor whose angle the streams know and that turns, with harmonics that reach a
// little beyond a line, as that may be known only to its band.
CalibrationOptions with_all_rotors(CalibrationOptions calibration, const Comm& comm, const Timeline& timeline,
                                   Housekeeping& housekeeping, std::span<const NoiseEstimate> estimates) {
  constexpr double kBeyond = 1.4, kMostHarmonics = 48;
  for (const Rotor rotor : {Rotor::spin, Rotor::plate}) {
    bool is_known = true;
    double turns_hz = 0;
    comm.together([&] {
      try {
        for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
          const auto [cosine, sine] = housekeeping.phases(k, rotor);
          if (cosine.size() < 2) continue;
          const double step =
              std::arg(std::complex<double>(cosine[1], sine[1]) * std::complex<double>(cosine[0], -sine[0]));
          turns_hz = std::max(turns_hz, std::abs(step) / (2 * kPi * timeline.segments[k].sample_time_s));
        }
      } catch (const InputError&) {
        is_known = false;
      }
    });
    turns_hz = comm.max(turns_hz);
    if (comm.any(!is_known) || turns_hz == 0) continue;
    if (std::ranges::count(calibration.rotors, rotor) == 0) calibration.rotors.push_back(rotor);
    for (const NoiseEstimate& each : estimates) {
      const double harmonics = std::ceil(kBeyond * each.line_hz / turns_hz);
      if (harmonics <= kMostHarmonics)
        calibration.harmonics = std::max(calibration.harmonics, static_cast<int>(harmonics));
    }
  }
  return calibration;
}

bool may_hold_pickup(const NoiseEstimate& estimate) {
  return !std::isnan(estimate.line_hz) || estimate.misses_spectrum();
}

}  // namespace

std::vector<NoiseEstimate> fit_noise(const Comm& comm, const Replay& streams, const KnownSky& sky,
                                     std::span<const Detector> detectors, CalibrationOptions calibration,
                                     Housekeeping& housekeeping, MapMakerOptions& options) {
  // The solar dipole leaves with the sky, and a calibration puts back only both dipoles together.
  const bool subtracts_sky =
      sky && !(calibration.calibrates() && calibration.subtracted == SubtractedDipole::none);
  if (subtracts_sky) calibration.subtracted = SubtractedDipole::dipole;
  std::optional<SkySubtraction> without_sky;
  const Replay replay = [&]() -> SampleSource& {
    return subtracts_sky ? without_sky.emplace(streams(), sky) : streams();
  };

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
    const CalibrationOptions wider =
        with_all_rotors(calibration, comm, replay().timeline(), housekeeping, estimates);
    if ((wider.rotors.size() > calibration.rotors.size() || wider.harmonics > calibration.harmonics) &&
        Calibrator::can_fit(wider, std::ssize(names))) {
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

void add_noise_tables(std::span<const NoiseEstimate> estimates, NamedResults& findings) {
  for (const NoiseEstimate& each : estimates) {
    const auto append = [&](const std::string& name, std::vector<int64_t> shape, double value) {
      NamedResults::Table& table = findings.tables["noise/" + name];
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
          "the streams of '{}' have lines, the strongest in the band at {:.3g} Hz. They are kept out of the "
          "fit of the noise, but not out of the map; destripe.templates removes those of the spin and the "
          "plate",
          each.name, each.line_hz));
    }
    if (each.sky_share > 0) {
      log_warning(fmt::format(
          "up to {:.0f}% of the white variance of '{}' is sky within the pixels, which these samples are too "
          "sparse or too coarsely placed to resolve. The errors of its fit allow for that",
          100 * each.sky_share, each.name));
    }
    if (each.misses_spectrum()) {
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
