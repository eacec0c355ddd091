#include "front/commands/input_files.hpp"

#include "base/log.hpp"
#include "run/planning/budget.hpp"
#include "run/settings/assumptions.hpp"
#include "run/settings/options.hpp"
#include "run/settings/prior_choice.hpp"

namespace ringscan {

InputFiles::InputFiles(const Comm& comm, const Settings& given)
    : options(map_maker_options(comm, given, given.solver)),
      request(streams_request(comm, given, comm.size())),
      survey(survey_streams(comm, request)),
      settings(with_survey(with_prior_for_files(comm, given, request, survey), survey)),
      gains_need_spectra_(request.calibration.calibrates() && !key_of_spectrum(given) &&
                          name_without_knee(given, survey)) {
  options.prior = settings.destripe.prior;
  options.solver = settle_solver_for_files(comm, settings, request, survey);
  const Share share{comm.rank(), comm.size(), options.solver.layout != CrossingLayout::streamed};
  comm.together([&] { source = open_streams(request, survey, share); });
}

std::vector<NoiseEstimate> InputFiles::weigh(const Comm& comm) {
  if (settings.destripe.estimates_noise) {
    std::vector<NoiseEstimate> noise = fit(comm, options);
    warn_of_fits(noise, source->timeline());
    return noise;
  }
  if (!gains_need_spectra_) return {};
  log_line("input.streams do not state every noise spectrum, so those are fitted for the gains' errors");
  try {
    MapMakerOptions weighed = options;
    fit(comm, weighed);
    take_spectra(weighed.noise);
  } catch (const CollectiveError& error) {
    // Short or noiseless streams still have gains.
    log_warning(fmt::format("the gains' errors are for noise.knee_hz = {:.4g}, since the fit fails: {}",
                            settings.noise.spectrum.knee_hz, error.what()));
  }
  return {};
}

void InputFiles::take_spectra(std::span<const DetectorNoise> fitted) {
  for (auto [scale, spectrum] : fitted) {
    if (survey.sigma_known && spectrum.knee_hz > spectrum.fmin_hz) {
      const double floor = std::pow(spectrum.fmin_hz, spectrum.slope);
      spectrum.knee_hz = std::pow(
          floor + scale * scale * (std::pow(spectrum.knee_hz, spectrum.slope) - floor), 1 / spectrum.slope);
    }
    options.noise.push_back({1, spectrum});
  }
}

std::vector<NoiseEstimate> InputFiles::fit(const Comm& comm, MapMakerOptions& weighed) {
  const Replay replay = [&]() -> SampleSource& { return *source; };
  const KnownSky simulated_sky = [&](std::size_t segment) {
    const Values values = source->showing(FileSource::Stream::sky).values(segment);
    source->showing(FileSource::Stream::total);
    return values;
  };
  Array<double> dipole;
  const KnownSky solar_dipole = [&](std::size_t segment) {
    dipole.assign(source->timeline().samples_of(segment).size(), 0);
    source->add_dipole_to(segment, {true, false}, dipole);
    return SegmentValues<double>{dipole};
  };
  const KnownSky sky = survey.simulated                           ? simulated_sky
                       : survey.subtracted == Subtracted::orbital ? solar_dipole
                                                                  : nullptr;
  return fit_noise(comm, replay, sky, survey.detectors, request.calibration, *source, weighed);
}

Summary InputFiles::start_summary(const std::string& command) const {
  Summary summary;
  summary.set("command", command);
  summary.set("units", std::string(name_of(survey.units)));
  summary.set_count("detectors", std::ssize(survey.detectors));
  if (survey.rings > 0) {
    summary.set_count("rings", survey.rings);
    summary.set_count("samples_per_ring", survey.samples_per_ring);
  }
  return summary;
}

}  // namespace ringscan
