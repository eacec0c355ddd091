#include "run/pipeline/file_input.hpp"

#include "base/log.hpp"
#include "run/planning/job_plan.hpp"
#include "run/settings/assumptions.hpp"
#include "run/settings/options.hpp"
#include "run/settings/prior_choice.hpp"
#include "run/settings/reader.hpp"

namespace ringscan {
namespace {

// This filter yields one of the files' streams, whichever another pass has asked them for in between.
class FileStream final : public SourceFilter {
 public:
  // If it is `with_white`, the white stream of a simulation's files comes second.
  FileStream(FileSource& files, FileSource::Stream stream, bool with_white)
      : SourceFilter(files), files_(files), stream_(stream), with_white_(with_white) {}

  Values values(std::size_t segment) override {
    const Values first = files_.showing(stream_).values(segment);
    if (!with_white_) return first;
    std::visit([&](const auto& white) { white_.assign(white.first.begin(), white.first.end()); },
               files_.showing(FileSource::Stream::white).values(segment));
    return SegmentValues<double>{std::get<SegmentValues<double>>(first).first, white_};
  }

 private:
  FileSource& files_;
  FileSource::Stream stream_;
  bool with_white_;
  Array<double> white_;
};

}  // namespace

FileInput::FileInput(const Comm& comm, const Settings& given)
    : request(streams_request(comm, given, comm.size())),
      survey(survey_streams(comm, request)),
      settings(with_survey(with_prior_for_files(comm, given, request, survey), survey)) {
  const SolverOptions solver = settle_solver_for_files(comm, settings, request, survey);
  const Share share{comm.rank(), comm.size(), solver.layout != CrossingLayout::streamed};
  comm.together([&] { files_ = open_streams(request, survey, share); });
  total_ = std::make_unique<FileStream>(*files_, FileSource::Stream::total, survey.simulated);
  if (survey.simulated) sky_ = std::make_unique<FileStream>(*files_, FileSource::Stream::sky, false);

  white_level = survey.sigma_known ? 1 : NAN;
  detectors = survey.detectors;
  layout = files_->layout();
  if (settings.command == Command::destripe) surveys = settle_file_splits(comm, *files_, settings.map);
  settings.destripe.subtract = survey.subtracted;
  options = pipeline_options(comm, settings, solver);
  if (options.calibration.calibrates() && !options.estimates_noise && !key_of_spectrum(given) &&
      name_without_knee(given, survey))
    fit_spectra_for_gains(comm);
}

void FileInput::fit_spectra_for_gains(const Comm& comm) {
  log_line("input.streams do not state every noise spectrum, so those are fitted for the gains' errors");
  try {
    MapMakerOptions weighed = options.mapping;
    fit_noise(comm, 0, options.calibration, weighed);
    take_spectra(weighed.noise);
  } catch (const CollectiveError& error) {
    // Streams that are too short or too quiet for a noise fit still have gains.
    log_warning(fmt::format("the gains' errors are for noise.knee_hz = {:.4g}, since the fit fails: {}",
                            settings.noise.spectrum.knee_hz, error.what()));
  }
}

void FileInput::take_spectra(std::span<const DetectorNoise> fitted) {
  for (auto [scale, spectrum] : fitted) {
    if (survey.sigma_known && spectrum.knee_hz > spectrum.fmin_hz) {
      const double floor = std::pow(spectrum.fmin_hz, spectrum.slope);
      spectrum.knee_hz = std::pow(
          floor + scale * scale * (std::pow(spectrum.knee_hz, spectrum.slope) - floor), 1 / spectrum.slope);
    }
    options.mapping.noise.push_back({1, spectrum});
  }
}

// Streams from which the orbital dipole is subtracted are known to hold the solar dipole too.
KnownSky FileInput::known_sky() {
  if (survey.simulated || survey.subtracted != Subtracted::orbital) return PipelineInput::known_sky();
  return [this](std::size_t segment) {
    solar_dipole_.assign(files_->timeline().samples_of(segment).size(), 0);
    files_->add_dipole_to(segment, {.solar = true}, solar_dipole_);
    return SegmentValues<double>{solar_dipole_};
  };
}

Summary FileInput::description(int64_t /*realisation*/) {
  Summary summary;
  summary.set("units", std::string(name_of(survey.units)));
  summary.set_count("detectors", std::ssize(survey.detectors));
  if (survey.rings > 0) {
    summary.set_count("rings", survey.rings);
    summary.set_count("samples_per_ring", survey.samples_per_ring);
  }
  return summary;
}

std::vector<int32_t> settle_file_splits(const Comm& comm, const FileSource& source, Settings::Map& map) {
  std::vector<int32_t> surveys;
  if (std::ranges::count(map.splits, Split::survey) > 0) {
    comm.on_root([&] { surveys = source.surveys(); });
    comm.broadcast(surveys);
  }
  const bool has_second = std::ranges::any_of(surveys, [](int32_t half_year) { return half_year % 2 != 0; });
  const int count = int{!surveys.empty()} + int{has_second};
  comm.together([&] { settle_splits(map, {false, count, source.block_count(), source.layout().detectors}); });
  return surveys;
}

}  // namespace ringscan
