#include "base/log.hpp"
#include "base/timer.hpp"
#include "front/commands/commands.hpp"
#include "front/commands/input_files.hpp"
#include "io/output/descriptions.hpp"
#include "io/output/screen.hpp"
#include "io/text/words.hpp"
#include "run/settings/assumptions.hpp"
#include "run/settings/options.hpp"
#include "run/settings/reader.hpp"
#include "solve/covariance/map_covariance.hpp"

namespace ringscan {
namespace {

// Its sums need the samples, and it solves for no baselines.
Settings keeping_samples(Settings settings) {
  settings.solver.method = SolverMethod::matrix_free;
  settings.solver.layout =
      settings.destripe.weights == CrossingWeights::pairs ? CrossingLayout::pixels : CrossingLayout::samples;
  return settings;
}

void require_room(const Comm& comm, const Settings& settings, const MapGrids& grids) {
  comm.together([&] { MapCovariance::require_coarse(grids); });
  const double limit = find_memory_limit(comm, settings.run.memory_limit_mb).bytes;
  const double bytes = kProgramBytes + MapCovariance::bytes(grids, comm.size());
  if (bytes <= limit) return;
  throw CollectiveError(
      InputError("the covariance needs about {:.0f} MB on each of {} rank{}, which can have {:.0f} MB; use "
                 "more ranks, or a coarser map",
                 bytes / kMegabyte, comm.size(), comm.size() == 1 ? "" : "s", limit / kMegabyte));
}

// The sky within a coarse pixel would pass for noise, so the fit gets the finest map that the files can fill.
Settings for_noise_fit(Settings settings, const StreamsSurvey& survey) {
  constexpr int64_t kSamplesPerPixel = 16;
  const auto can_fill = [&](const Grid& grid) {
    const auto has_them = [&](const streams::FileSummary& file) {
      return file.grid.level == 0 || file.grid.level >= grid.level;
    };
    return grid.pixel_count() * kSamplesPerPixel <= survey.samples &&
           std::ranges::all_of(survey.files, has_them);
  };
  Grid& grid = settings.map.grid = survey.grids.crossing_grid;
  while (grid.side() < 1024 && can_fill(grid.finer())) grid = grid.finer();
  settings.given_keys.push_back(fmt::format("map.{}", grid.level_name()));
  settings.destripe.crossing_level = 0;
  settings.destripe.estimates_noise = true;
  return settings;
}

// The map stays the one that `destripe` makes, with the stated weights, so only the spectra are taken from
// the fit.
std::vector<NoiseEstimate> fit_missing_spectra(const Comm& comm, const Settings& given, InputFiles& input,
                                               const std::string& name) {
  const std::string lack = fmt::format("input.streams state no noise spectrum for {}", shown(name));
  if (const std::optional key = key_of_spectrum(given))
    throw CollectiveError(
        InputError("{}; give noise.knee_hz, or leave out {} to have it fitted", lack, *key));
  log_line(lack + ", so the spectra are fitted");
  InputFiles finer(comm, for_noise_fit(given, input.survey));
  std::vector<NoiseEstimate> noise = finer.weigh(comm);
  for (const NoiseEstimate& each : noise) {
    if (!each.misses_spectrum()) continue;
    throw CollectiveError(InputError(
        "{}, and a knee and a slope do not describe that of {}; give noise.knee_hz and noise.slope", lack,
        shown(each.name)));
  }
  input.take_spectra(finer.options.noise);
  return noise;
}

// The median of each detector's E, which noise factors on some of its segments leave as it was.
std::vector<double> usual_sigmas(ScanTables& tables, std::size_t detectors) {
  std::vector<std::vector<double>> all(detectors);
  for (std::size_t k = 0; k < tables.timeline().segments.size(); ++k)
    all[tables.timeline().segments[k].detector].push_back(tables.segment_sigmas()[k]);
  std::vector<double> medians;
  for (std::vector<double>& sigmas : all) {
    sigmas = tables.comm().concatenate<double>(sigmas);
    std::ranges::sort(sigmas);
    medians.push_back(sigmas[sigmas.size() / 2]);
  }
  return medians;
}

/// Gives the white levels that the detectors' correlated noise is relative to, or none if that is each
/// segment's.
using DetectorSigmas = std::function<std::vector<double>(ScanTables&)>;

struct CovarianceJob {
  const Comm& comm;
  const InputCopies& inputs;
  OutputFolder& folder;

  void finish(const Settings& settings, const std::string& settings_text, SampleSource& source,
              const MapMakerOptions& options, const DetectorSigmas& sigmas_of, Summary summary,
              const Findings& findings) const {
    const Recipe recipe = make_recipe(comm, inputs, settings_text, folder);
    MappedScan scan(comm, source, options);
    require_unchanged(comm, inputs, settings);
    const int64_t size = source.timeline().stokes() * settings.map.grid.pixel_count();
    Hdf5Writer file(comm, folder.stage("covariance.h5"), size * size * static_cast<int64_t>(sizeof(double)));
    MapCovariance covariance(scan.map_maker, options, source, sigmas_of(scan.map_maker.tables()));

    const StageTimer timer("write");
    write_header(file, make_header(settings, recipe));
    file.set_attribute("polarisation_convention", "COSMO");
    write_hits(file, scan.map_maker.tables().hits());
    write_map(file, "/sensitivity", scan.sensitivity);
    write_findings(file, "/", findings);
    file.create<double>("/covariance", {size, size});
    covariance.for_each_row([&](int64_t row, std::span<const double> values) {
      file.write("/covariance", {row, 0}, {1, size}, values);
    });
    file.commit();

    describe(scan, summary);
    summary.set_count("covariance_rows", size);
    publish_results(
        comm, folder, recipe, &scan.map_maker, summary,
        settings.reads_streams() ? std::vector<std::string>{"streams.h5"} : std::vector<std::string>());
    comm.on_root([&] { print_result(summary_table(summary, folder.path())); });
  }

  void of_files(const Settings& given) const {
    Settings settings = keeping_samples(given);
    // Only a fit of the noise looks at the values.
    if (!settings.destripe.estimates_noise && settings.destripe.subtract == Subtracted::automatic)
      settings.destripe.subtract = Subtracted::none;
    InputFiles input(comm, settings);
    require_room(comm, given, input.survey.grids);
    if (!input.survey.sigma_known && !given.destripe.estimates_noise)
      throw CollectiveError(InputError("input.streams state no noise level; set destripe.noise = estimate"));
    const std::optional<std::string> unknown =
        given.destripe.estimates_noise ? std::nullopt : name_without_knee(given, input.survey);
    const std::vector<NoiseEstimate> noise =
        unknown ? fit_missing_spectra(comm, given, input, *unknown) : input.weigh(comm);
    const DetectorSigmas sigmas_of = [&survey = input.survey](ScanTables& tables) {
      const bool has_factors = survey.flags.has_noise_factors() ||
                               std::ranges::any_of(survey.files, &streams::FileSummary::has_noise_factors);
      return has_factors ? usual_sigmas(tables, survey.detectors.size()) : std::vector<double>();
    };
    Summary summary = input.start_summary("covariance");
    Findings findings;
    describe(noise, summary);
    add_noise_tables(noise, findings);
    input.settings.solver = given.solver;
    input.settings.destripe.subtract = unknown ? given.destripe.subtract : input.survey.subtracted;
    finish(input.settings, destriping_settings_text(input.settings), *input.source, input.options, sigmas_of,
           summary, findings);
  }

  void of_mission(const Settings& given) const {
    Settings settings = keeping_samples(given);
    settings.systematics = {};
    settings.sky.spectrum = "none";
    settings.map.splits.clear();
    settings.output.budget = settings.output.spectra = settings.destripe.estimates_noise = false;
    const Mission mission = mission_of(settings);
    require_room(comm, settings, mission.grids);
    SolverOptions solver = settle_budget(comm, settings, Command::run, comm.size()).solver;
    solver.blas_fits = false;  // Which spares a preconditioner.
    Observation observation(comm, mission, load_sky(comm, settings), true);
    Summary summary;
    summary.set("command", "covariance");
    describe(mission, summary);
    const DetectorSigmas sigmas_of = [&](ScanTables& /*tables*/) {
      std::vector<double> sigmas(mission.detectors.size());
      std::ranges::transform(mission.detectors, sigmas.begin(), [&](const Detector& detector) {
        return mission.raw_sigma(detector) / std::sqrt(mission.scan.spins_per_ring);
      });
      return sigmas;
    };
    finish(given, settings_text(given), observation, map_maker_options(comm, settings, solver), sigmas_of,
           summary, {});
  }
};

}  // namespace

void covariance_command(const Comm& comm, const Settings& given) {
  const InputCopies inputs = take_inputs(
      comm, given, given.reads_streams() ? InputCopies::Streams::read : InputCopies::Streams::unused);
  OutputFolder folder(comm, given.output.dir);
  require_free_folder(folder, given);
  const CovarianceJob job{comm, inputs, folder};
  given.reads_streams() ? job.of_files(given) : job.of_mission(given);
}

}  // namespace ringscan
