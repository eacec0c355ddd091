#include "commands/commands.hpp"
#include "commands/input_files.hpp"
#include "core/timer.hpp"
#include "covariance/map_covariance.hpp"
#include "output/descriptions.hpp"
#include "output/screen.hpp"
#include "settings/options.hpp"
#include "settings/reader.hpp"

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

struct CovarianceJob {
  const Comm& comm;
  const InputCopies& inputs;
  OutputFolder& folder;

  void finish(const Settings& settings, const std::string& settings_text, SampleSource& source,
              const MapMakerOptions& options, Summary summary, const Findings& findings) const {
    const Recipe recipe = make_recipe(comm, inputs, settings_text, folder);
    MappedScan scan(comm, source, options);
    require_unchanged(comm, inputs, settings);
    const int64_t size = source.timeline().stokes() * settings.map.grid.pixel_count();
    Hdf5Writer file(comm, folder.stage("covariance.h5"), size * size * static_cast<int64_t>(sizeof(double)));
    MapCovariance covariance(scan.map_maker, options, source);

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
    const std::vector<NoiseEstimate> noise = input.weigh(comm);
    Summary summary = input.start_summary("covariance");
    Findings findings;
    describe(noise, summary);
    add_noise_tables(noise, findings);
    input.settings.solver = given.solver;
    input.settings.destripe.subtract = input.survey.subtracted;
    finish(input.settings, destriping_settings_text(input.settings), *input.source, input.options, summary,
           findings);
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
    finish(given, settings_text(given), observation, map_maker_options(comm, settings, solver), summary, {});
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
