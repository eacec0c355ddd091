#include "commands/commands.hpp"
#include "commands/products.hpp"
#include "core/log.hpp"
#include "output/descriptions.hpp"
#include "output/screen.hpp"
#include "output/streams_file.hpp"
#include "settings/options.hpp"
#include "settings/reader.hpp"
#include "simulation/dipole_subtraction.hpp"
#include "simulation/simulator.hpp"

namespace ringscan {
namespace {

Summary start_summary(const std::string& command, const Settings& settings, const Mission& mission) {
  Summary summary;
  summary.set("command", command);
  summary.set_count("realisation", settings.run.realisation);
  describe(mission, summary);
  return summary;
}

}  // namespace

void run_command(const Comm& comm, const Settings& settings) {
  // 1. Make sure that the job can be done, and claim its folder.
  const InputCopies inputs = take_inputs(comm, settings);
  const Budget budget = settle_budget(comm, settings, Command::run, comm.size());
  const MapMakerOptions options = map_maker_options(comm, settings, budget.solver);
  OutputFolder folder(comm, settings.output.dir);
  require_free_folder(folder, settings);
  const Recipe recipe = make_recipe(comm, inputs, settings_text(settings), folder);
  const FileHeader header = make_header(settings, recipe);

  // 2. Build what the scan alone decides.
  Observation observation(comm, mission_of(settings), load_sky(comm, settings),
                          budget.solver.layout == CrossingLayout::streamed);
  require_unchanged(comm, inputs, settings);
  const auto file = settings.output.streams
                        ? std::make_unique<StreamsFile>(comm, folder.stage("streams.h5"), header, observation)
                        : nullptr;
  RecordedSource placements(observation, file.get());
  MappedScan scan(comm, placements, options);

  // 3. Stream one realisation through it, and destripe.
  Simulator simulator(comm, observation.mission(), observation);
  RecordedSource recorded(simulator, file.get());
  DipoleSubtraction streams(recorded, observation, settings.destripe.subtract);
  Destriping work;
  simulator.start(settings.run.realisation);
  bin_with_fixed_sky(scan, observation, settings.destripe.subtract, streams, work);
  if (file) file->commit();
  scan.map_maker.destripe({&work, 1});

  // 4. Judge the maps, make the null tests, and publish.
  Summary summary = start_summary("run", settings, observation.mission());
  const Products products{settings, folder, header, scan, summary};
  products.add_maps(work, observation.layout());
  DipoleSubtraction unrecorded(simulator, observation, settings.destripe.subtract);
  const auto restart = [&](int spins) -> SampleSource& {
    simulator.start(settings.run.realisation, static_cast<Spins>(spins));
    return unrecorded;
  };
  products.add_null_tests(options, {observation.mission().scan.surveys(), restart});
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
  Observation observation(comm, mission_of(settings), load_sky(comm, settings), true);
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
  Summary summary = start_summary("simulate", settings, observation.mission());
  publish_results(comm, folder, recipe, nullptr, summary);
  comm.on_root([&] { print_result(summary_table(summary, folder.path())); });
}

}  // namespace ringscan
