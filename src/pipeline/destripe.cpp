#include <algorithm>

#include "io/settings_reader.hpp"
#include "io/stream_input.hpp"
#include "parallel/node_memory.hpp"
#include "pipeline/commands.hpp"
#include "pipeline/null_tests.hpp"
#include "pipeline/screen.hpp"

namespace ringscan {
namespace {

void settle_splits_of(const Comm& comm, const ObservedStreams& streams, Settings::Map& map) {
  const std::vector<Segment>& segments = streams.samples.segments;
  const int64_t pieces =
      comm.max(segments.empty() ? 0 : std::ranges::max(segments, {}, &Segment::index).index + 1);
  comm.together([&] { settle_splits(map, {false, 2, pieces, std::ssize(streams.detector_names)}); });
}

// One solve never earns back the forming of a matrix, so `auto` is left to mean matrix-free.
SolverOptions solver_options(const Comm& comm, const Settings& settings) {
  SolverOptions options = settings.solver;
  options.direct_memory_bytes = find_memory_limit(comm, settings.run.memory_limit_mb).bytes / 2;
  if (options.scratch_dir.empty()) options.scratch_dir = settings.output.dir;
  return options;
}

}  // namespace

void destripe_command(const Comm& comm, Settings settings) {
  const InputCopies inputs = take_inputs(comm, settings, InputCopies::Streams::read);
  OutputFolder folder(comm, settings.output.dir);
  require_free_folder(folder, settings);
  const MapMakerOptions options = map_maker_options(comm, settings, solver_options(comm, settings));

  ObservedStreams streams = read_streams(comm, settings);
  settle_splits_of(comm, streams, settings.map);

  comm.on_root([&] { inputs.require_unchanged(settings_text(settings)); });
  const Recipe recipe = make_recipe(comm, inputs, destriping_settings_text(settings), folder);
  const FileHeader header = make_header(settings, recipe);
  const Samples unsplit = settings.map.splits.empty() ? Samples{} : streams.samples;

  MappedScan scan(comm, std::move(streams.samples), options);
  MapMaker& map_maker = scan.map_maker;
  const auto total = [&](int /*half_of_spins*/) {
    return stored_streams<double>(map_maker.samples(), streams.total);
  };
  Destriping work;
  map_maker.bin(total(0), 1, work);
  map_maker.destripe({&work, 1});
  if (streams.simulated) {
    scan.sky = map_maker.average(stored_streams<float>(map_maker.samples(), streams.sky));
    work.white = map_maker.average(stored_streams<float>(map_maker.samples(), streams.white));
  }

  Summary summary;
  summary.set("command", "destripe");
  summary.set("units", std::string(name_of(settings.output.units)));
  summary.set_count("detectors", std::ssize(streams.detector_names));
  if (streams.ring_count > 0) {
    summary.set_count("rings", streams.ring_count);
    summary.set_count("samples_per_ring", streams.samples_per_ring);
  }
  scan.describe(summary);
  if (!streams.sigma_known) summary.set("rms_white_uk", std::nan(""));
  stage_realisation(folder, header, {scan, work, streams.simulated},
                    {std::ssize(streams.detector_names), streams.ring_count, streams.rings},
                    settings.output.spectra, summary);
  stage_null_tests<double>(folder, header, settings, scan, options, {unsplit, {}, total}, summary);
  // The streams in the folder may be the very input.
  publish_results(comm, folder, recipe, &map_maker, summary, {"streams.h5"});
  comm.on_root([&] { print_result(summary_table(summary, folder.path())); });
}

}  // namespace ringscan
