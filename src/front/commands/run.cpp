#include "base/log.hpp"
#include "front/commands/commands.hpp"
#include "front/commands/products.hpp"
#include "io/output/descriptions.hpp"
#include "io/output/screen.hpp"
#include "io/output/streams_file.hpp"
#include "run/campaign/e_mode_observer.hpp"
#include "run/campaign/error_budget.hpp"
#include "run/campaign/realisation_worker.hpp"
#include "run/settings/options.hpp"
#include "run/settings/reader.hpp"

namespace ringscan {
namespace {

Summary start_summary(const std::string& command, const Settings& settings, const Mission& mission,
                      const Simulator& simulator) {
  Summary summary;
  summary.set("command", command);
  summary.set_count("realisation", settings.run.realisation);
  describe(mission, summary);
  describe_drawn_errors(mission, settings.run.realisation, summary);
  describe(simulator.accuracy(), summary);
  return summary;
}

}  // namespace

void run_command(const Comm& comm, const Settings& settings) {
  // 1. Make sure that the job can be done, and claim its folder.
  const InputCopies inputs = take_inputs(comm, settings);
  const Budget budget = settle_budget(comm, settings, Command::run, comm.size());
  MapMakerOptions options = map_maker_options(comm, settings, budget.solver);
  OutputFolder folder(comm, settings.output.dir);
  require_free_folder(folder, settings);
  const Recipe recipe = make_recipe(comm, inputs, settings_text(settings), folder);
  const FileHeader header = make_header(settings, recipe);

  // 2. Build what the scan and the weights decide.
  Observation observation(comm, mission_of(settings),
                          sky_of_realisation(load_sky(comm, settings), settings, settings.run.realisation),
                          budget.solver.layout == CrossingLayout::streamed);
  require_unchanged(comm, inputs, settings);
  const Mission& mission = observation.mission();
  const int64_t realisation = settings.run.realisation;
  const SimulationSetup setup{comm, mission, observation, settle_noise_models(comm, mission),
                              settings.destripe.subtract};
  std::vector<NoiseEstimate> noise;
  if (settings.destripe.estimates_noise) {
    noise = SimulatedStreams(setup).fit_noise(realisation, calibration_options(settings), options);
    warn_of_fits(noise, observation.timeline());
  }
  const auto file = settings.output.streams
                        ? std::make_unique<StreamsFile>(comm, folder.stage("streams.h5"), header, observation)
                        : nullptr;
  RecordedSource placements(observation, file.get());
  MappedScan scan(comm, placements, options);
  scan.calibrate_with(options, calibration_options(settings), observation);

  // 3. Stream one realisation through it, and destripe.
  SimulatedStreams streams(setup);
  RecordedSource recorded(streams.simulator, file.get());
  DipoleSubtraction first_pass(recorded, observation, setup.subtracted);
  Destriping work;
  streams.start(realisation);
  bin_with_fixed_sky(scan, observation, setup.subtracted, first_pass, work);
  if (file) file->commit();
  const Calibration calibration = scan.destripe(work, streams.replay(realisation));
  calibrate_simulated_truth(scan, setup, streams.replay(realisation), work);

  // 4. Make the null tests and the error budget, judge the maps, and publish.
  Summary summary = start_summary("run", settings, mission, streams.simulator);
  know_e_modes(scan, settings, e_mode_observer(comm, settings, realisation));
  Products products{settings, folder, header, scan, summary};
  products.add_noise(noise);
  products.add_calibration(calibration);
  add_true_gains(mission, realisation, calibration, products.findings);
  products.add_null_tests(options, streams.null_test_data(realisation));
  if (settings.output.budget)
    ErrorBudget(setup, scan, load_drawn_sky(comm, settings))
        .add(realisation, work.destriped, products.findings);
  products.add_maps(work, observation.layout());
  publish_results(comm, folder, recipe, &scan.map_maker, summary);
  comm.on_root([&] { print_result(summary_table(summary, folder.path())); });
}

void simulate_command(const Comm& comm, const Settings& settings) {
  // 1. Make sure that the job can be done, and claim its folder.
  if (!settings.output.streams)
    throw CollectiveError(InputError("output.streams is false, so simulate would write nothing"));
  const InputCopies inputs = take_inputs(comm, settings);
  settle_budget(comm, settings, Command::simulate, comm.size());
  OutputFolder folder(comm, settings.output.dir);
  require_free_folder(folder, settings);
  const Recipe recipe = make_recipe(comm, inputs, settings_text(settings), folder);

  // 2. Stream one realisation into the file.
  Observation observation(comm, mission_of(settings),
                          sky_of_realisation(load_sky(comm, settings), settings, settings.run.realisation),
                          true);
  require_unchanged(comm, inputs, settings);
  StreamsFile file(comm, folder.stage("streams.h5"), make_header(settings, recipe), observation);
  Simulator simulator(comm, observation.mission(), observation);
  RecordedSource recorded(simulator, &file);
  simulator.start(settings.run.realisation);
  comm.together([&] {
    Progress progress("simulating the streams", std::ssize(recorded.timeline().segments));
    Placement placement;
    for (std::size_t k = 0; k < recorded.timeline().segments.size(); ++k, progress.advance()) {
      recorded.place(k, placement);
      recorded.values(k);
    }
  });
  file.commit();

  // 3. Publish.
  Summary summary = start_summary("simulate", settings, observation.mission(), simulator);
  publish_results(comm, folder, recipe, nullptr, summary);
  comm.on_root([&] { print_result(summary_table(summary, folder.path())); });
}

}  // namespace ringscan
