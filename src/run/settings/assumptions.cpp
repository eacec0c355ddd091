#include "run/settings/assumptions.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "run/settings/short_baselines.hpp"

namespace ringscan {

std::optional<std::string> name_without_knee(const Settings& settings, const StreamsSurvey& survey) {
  if (settings.is_given("noise.knee_hz")) return std::nullopt;
  const auto is_tabulated = [&](const std::string& name) {
    return settings.replacing_columns.contains("noise.knee_hz") &&
           std::ranges::count(settings.detectors, name, &Detector::name) > 0;
  };
  for (const streams::FileSummary& file : survey.files) {
    for (const int64_t row : streams::usable_rows(file)) {
      if (!file.detectors[row].noise && !is_tabulated(file.names[row])) return file.names[row];
    }
  }
  return std::nullopt;
}

std::optional<std::string> key_of_spectrum(const Settings& settings) {
  for (const std::string& key : settings.given_keys) {
    if (key == "noise.slope" || (key.starts_with("radiometer.") && key != "radiometer.frequency_ghz"))
      return key;
  }
  return std::nullopt;
}

void warn_of_assumptions(const Settings& settings, const StreamsSurvey& survey) {
  const double sample_s = survey.rings > 0
                              ? survey.spin_period_s / static_cast<double>(survey.samples_per_ring)
                              : survey.files.front().sample_time_s;
  warn_of_short_baselines(settings, sample_s);
  const bool calibrates = settings.calibration_days > 0;
  const bool has_prior = settings.destripe.prior || settings.destripe.method == DestripeMethod::optimal;
  const bool estimates = settings.destripe.estimates_noise,
             covariance = settings.command == Command::covariance;
  if (!has_prior && !calibrates && !estimates && !covariance) return;
  const char* user = estimates    ? "noise fit"
                     : has_prior  ? "prior"
                     : covariance ? "covariance"
                                  : "calibration";
  const auto assume = [&](bool missing, const char* what, const std::string& key, double value) {
    if (missing && !settings.is_given(key))
      log_warning(
          fmt::format("input.streams do not state {}, so the {} takes {} = {:.4g}", what, user, key, value));
  };
  const auto rings_lack = [&](auto fact) {
    return survey.rings > 0 && std::ranges::count(survey.files, 0, fact) > 0;
  };
  assume(calibrates && !estimates && key_of_spectrum(settings) && name_without_knee(settings, survey),
         "every noise spectrum", "noise.knee_hz", settings.noise.spectrum.knee_hz);
  assume(rings_lack(&streams::FileSummary::sample_time_s), "how long a sample lasts", "scan.spin_period_s",
         settings.scan.spin_period_s);
  assume((settings.destripe.prior || calibrates || estimates || covariance) &&
             rings_lack(&streams::FileSummary::spins),
         "how many spins a ring averages", "scan.spins_per_ring", settings.scan.spins_per_ring);
  if (has_prior && std::ranges::any_of(survey.files, &streams::FileSummary::mixes_stokes))
    log_warning("the noise prior gives demodulated Q and U the spectrum of I");
  for (const Detector& detector : survey.detectors) {
    if (!has_prior || estimates || detector.noise.knee_hz == 0 ||
        detector.noise.fmin_hz < detector.noise.knee_hz)
      continue;
    log_warning(fmt::format(
        "the fmin_hz of {} is not below its knee of {:.4g} Hz, so the prior allows it no 1/f noise",
        detector.name, detector.noise.knee_hz));
  }
}

}  // namespace ringscan
