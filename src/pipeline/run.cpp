#include "core/log.hpp"
#include "core/timer.hpp"
#include "io/settings_reader.hpp"
#include "io/simulated_streams_file.hpp"
#include "pipeline/budget.hpp"
#include "pipeline/commands.hpp"
#include "pipeline/null_tests.hpp"
#include "pipeline/screen.hpp"
#include "pipeline/simulated_scan.hpp"
#include "simulation/dipole_subtraction.hpp"
#include "simulation/stream_simulator.hpp"

namespace ringscan {
namespace {

std::unique_ptr<SimulatedStreamsFile> start_streams_file(const Comm& comm, OutputFolder& folder,
                                                         const FileHeader& header, const Settings& settings,
                                                         const Observation& observation) {
  const StageTimer timer("write");
  return std::make_unique<SimulatedStreamsFile>(comm, folder.stage("streams.h5"), header, settings,
                                                observation.rings, observation.samples, observation.sky);
}

Summary start_summary(const std::string& command, const Settings& settings) {
  Summary summary;
  summary.set("command", command);
  summary.set_count("realisation", settings.run.realisation);
  describe_simulation(settings, summary);
  return summary;
}

}  // namespace

void run_command(const Comm& comm, const Settings& settings) {
  const InputCopies inputs = take_inputs(comm, settings);
  const Budget budget = settle_budget(comm, settings, Command::run, comm.size());
  const MapMakerOptions options = map_maker_options(comm, settings, budget.solver);
  OutputFolder folder(comm, settings.output.dir);
  require_free_folder(folder, settings);
  const Recipe recipe = make_recipe(comm, inputs, settings_text(settings), folder);
  const FileHeader header = make_header(settings, recipe);

  // What the scan alone decides.
  Observation observation = observe(comm, settings);
  comm.on_root([&] { inputs.require_unchanged(settings_text(settings)); });
  const auto streams_file =
      settings.output.streams ? start_streams_file(comm, folder, header, settings, observation) : nullptr;
  const bool splits_samples =
      !settings.map.splits.empty() && settings.map.splits != std::vector{Split::half_ring};
  const Samples unsplit = splits_samples ? observation.samples : Samples{};
  SimulatedScan scan(comm, settings, std::move(observation), options);
  MapMaker& map_maker = scan.map_maker;

  // One realisation of the noise streams through it.
  StreamSimulator simulator(comm, settings, scan.rings, map_maker.samples(), scan.sky_stream);
  simulator.start(settings.run.realisation);
  const StreamSource<float> streams = [&](std::size_t segment) {
    const SegmentValues<float> values = simulator(segment);
    if (streams_file) streams_file->append(values);
    return values;
  };
  DipoleSubtraction subtraction(settings, map_maker.samples());
  Destriping work;
  map_maker.bin(subtraction.from_streams(streams), 2, work);
  if (streams_file) streams_file->commit();
  map_maker.destripe({&work, 1});

  Summary summary = start_summary("run", settings);
  scan.describe(summary);
  stage_realisation(folder, header, {scan, work},
                    {std::ssize(settings.detectors), settings.scan.rings, scan.rings},
                    settings.output.spectra, summary);
  const auto restart = [&](int half_of_spins) -> StreamSource<float> {
    simulator.start(settings.run.realisation, static_cast<StreamSimulator::Spins>(half_of_spins));
    return subtraction.from_streams(std::ref(simulator));
  };
  stage_null_tests<float>(
      folder, header, settings, scan, options,
      {unsplit, splits_samples ? settings.scan.surveys() : std::vector<int32_t>(), restart}, summary);
  publish_results(comm, folder, recipe, &map_maker, summary);
  comm.on_root([&] { print_result(summary_table(summary, folder.path())); });
}

void simulate_command(const Comm& comm, const Settings& settings) {
  if (!settings.output.streams)
    throw CollectiveError(InputError("output.streams is false, so simulate would write nothing"));
  const InputCopies inputs = take_inputs(comm, settings);
  settle_budget(comm, settings, Command::simulate, comm.size());
  OutputFolder folder(comm, settings.output.dir);
  require_free_folder(folder, settings);
  const Recipe recipe = make_recipe(comm, inputs, settings_text(settings), folder);
  const FileHeader header = make_header(settings, recipe);

  const Observation observation = observe(comm, settings);
  comm.on_root([&] { inputs.require_unchanged(settings_text(settings)); });
  const auto streams_file = start_streams_file(comm, folder, header, settings, observation);
  StreamSimulator simulator(comm, settings, observation.rings, observation.samples, observation.sky);
  simulator.start(settings.run.realisation);
  comm.together([&] {
    Progress progress("simulating the streams", std::ssize(observation.samples.segments));
    for (std::size_t k = 0; k < observation.samples.segments.size(); ++k, progress.advance())
      streams_file->append(simulator(k));
  });
  streams_file->commit();

  Summary summary = start_summary("simulate", settings);
  publish_results(comm, folder, recipe, nullptr, summary);
  comm.on_root([&] { print_result(summary_table(summary, folder.path())); });
}

}  // namespace ringscan
